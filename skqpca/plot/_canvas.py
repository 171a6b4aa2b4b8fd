"""The late import of matplotlib, and the axes and colours that every display draws with."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure, SubFigure

# Blue and vermilion stay apart under the common kinds of colour blindness.
BLUE, RED, GREY, INK = "#2b7bba", "#d55e00", "#b8bec6", "#3d434b"


def require_matplotlib() -> None:
    try:
        importlib.import_module("matplotlib")
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib, which comes with skqpca's 'plot' extra: run "
            'pip install ".[plot]" in a clone of skqpca.'
        ) from error


def tick_whole_numbers(axis: "Axis") -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


class Display:
    ax_: "Axes"
    figure_: "Figure | SubFigure"

    def _axes(self, ax: "Axes | None") -> "Axes":
        """Keep these axes, or those of a new figure, as `ax_`."""
        require_matplotlib()
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(layout="constrained")
        self.ax_, self.figure_ = ax, ax.figure
        return ax
