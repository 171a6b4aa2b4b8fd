"""``python -m skqpca``: soft PCA on real data, exactly and on Aer, beside hard PCA."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from skqpca import __version__
from skqpca._demo._experiments import classify, detect
from skqpca._demo._figure import save_overview
from skqpca._demo._monitoring import describe_monitoring
from skqpca._demo._text import CLOSING, OPENING, describe_classification, describe_detection
from skqpca.plot._canvas import require_matplotlib

_EXTENSIONS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the demo with these command-line arguments, or else with those of the process."""
    parser = argparse.ArgumentParser(
        prog="python -m skqpca",
        description="Compare soft PCA with ordinary PCA at classification and anomaly detection, "
        "on data bundled with scikit-learn, both exactly and on simulated quantum circuits. "
        "Then monitor a simulated plant.",
    )
    parser.add_argument("--version", action="version", version=f"skqpca {__version__}")
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help=f"also save an overview figure ({', '.join(_EXTENSIONS)}); needs the 'plot' extra",
    )
    file = parser.parse_args(arguments).plot

    def fail(error: Exception) -> NoReturn:
        parser.exit(2, f"{parser.prog}: error: {error}\n")

    try:
        path = None if file is None else _figure_path(file)
    except (ImportError, OSError, ValueError) as error:
        fail(error)

    print(f"skqpca {__version__}: soft quantum PCA beside hard PCA\n\n{OPENING}\n", flush=True)
    classification = classify()
    print(describe_classification(classification), end="\n\n", flush=True)
    detection = detect()
    print(describe_detection(detection), end="\n\n")
    print(describe_monitoring(), end="\n\n")
    print(CLOSING, flush=True)
    if path is not None:
        try:
            save_overview(classification, detection, path)
        except OSError as error:
            fail(error)
        print(f"Saved {path}")


def _figure_path(file: str) -> Path:
    """Where to save the figure, once it is known that it can be drawn and written there."""
    path = Path(os.path.expanduser(file))
    if path.is_dir() or file.endswith(("/", os.sep)):
        raise ValueError(f"--plot needs the name of a file, not of a folder; got {file!r}.")
    if path.suffix.lower() not in _EXTENSIONS:
        raise ValueError(f"--plot needs a name ending in {', '.join(_EXTENSIONS)}; got {file!r}.")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {file!r}: there is no folder {str(path.parent)!r}.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"cannot write {file!r}: permission denied.")
    require_matplotlib()
    return path


if __name__ == "__main__":
    main()
