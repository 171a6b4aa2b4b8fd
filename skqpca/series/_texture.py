"""Whether a history is smoother than the live rows, as an archive that interpolates makes it."""

from collections.abc import Callable

import numpy as np

from skqpca._caller import warn_caller

ROWS_TO_TELL, _FEWEST_ROWS, _MOST_ROWS = 100, 50, 5000


def texture_of(rows: np.ndarray) -> np.ndarray:
    """For each column: the share of rows on a sloping straight line, the share of repeats, the
    correlation of neighbouring steps, and the mean square of the changes between steps.

    Noise makes that correlation 0 or less. Only smoothing, or a smooth signal, makes it high.
    """
    with np.errstate(all="ignore"):
        steps = np.diff(rows[:_MOST_ROWS].astype(float), axis=0)
        bends, steps = np.diff(steps, axis=0), steps[1:]
        is_read = ~np.isnan(bends)
        is_straight = np.abs(bends) < 1e-3 * np.abs(steps)
        terms = [is_straight, steps == 0, steps**2, bends**2]
        straight, repeats, of_steps, of_bends = np.sum(terms, 1, where=is_read) / is_read.sum(0)
        return np.array([straight, repeats, 1 - of_bends / (2 * of_steps), of_bends])


def warn_of_smooth_history(
    history: np.ndarray | None, rows: np.ndarray, name: Callable[[int], str]
) -> None:
    """`history` is its `texture_of`, with NaN for the columns that are not scored."""
    if history is None or len(rows) < _FEWEST_ROWS:
        return
    live = texture_of(rows)
    is_rougher = live[3] > 3 * history[3]
    is_interpolated = (history[0] > 0.4) & (live[0] < 0.05) & (live[2] < 0.2) & is_rougher
    is_smoothed = (history[2] > 0.3) & (live[2] < 0.1) & is_rougher
    is_held = (history[1] > 0.45) & (live[1] < 0.05)
    # One sensor that turns noisy, or starts to move, is a fault. Half of them at once are not.
    n_scored, is_changed = np.count_nonzero(~np.isnan(history[0])), is_smoothed | is_held
    enough = max(n_scored / 2, 2)
    is_changed = is_interpolated | is_changed & (is_changed.sum() >= min(n_scored, enough))
    if count := np.count_nonzero(is_changed):
        others = f" and {count - 1} more" if count > 1 else ""
        warn_caller(
            f"The history is smoother than the live rows in column {name(int(is_changed.argmax()))}"
            f"{others}: it looks interpolated, averaged or held, and they do not. Their ordinary "
            "noise will raise alarms. Fit on raw readings, or treat the live rows as the archive "
            "does."
        )
