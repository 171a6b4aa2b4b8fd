"""Compare SoftPCAAnomalyDetector with PyOD and with classical PCA monitoring, on public data.

    python benchmarks/detection.py --data DIR

DIR holds two folders, which you download yourself:

  adbench/  any .npz files of adbench/datasets/Classical in https://github.com/Minqi824/ADBench
  tep/      d00.dat and d00_te.dat ... d21_te.dat from
            https://github.com/camaramm/tennessee-eastman-profBraatz

Tables go to standard output, as Markdown. docs/detection-results.md describes the protocols.
"""

import argparse
from importlib.metadata import version
from pathlib import Path

import detection_adbench
import detection_gaps
import detection_softness
import detection_tep
from detection_report import print_targets

PARTS = ["adbench", "unlabelled", "softness", "tep", "gaps"]
FIGURE = Path(__file__).resolve().parents[1] / "docs" / "img" / "softness.png"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="see above")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument("--seeds", type=int, default=3, help="splits of each set (default: 3)")
    parser.add_argument(
        "--figure", type=Path, default=FIGURE, help="default: docs/img/softness.png"
    )
    arguments = parser.parse_args()
    if arguments.seeds < 1:
        parser.error(f"--seeds must be at least 1; got {arguments.seeds}.")
    parts, adbench, tep = set(arguments.parts), arguments.data / "adbench", arguments.data / "tep"
    if parts - {"tep", "gaps"} and not detection_adbench.find_sets(adbench):
        parser.error(f"There is no .npz file in {adbench}. --help says where to get them.")
    missing = [name for name in detection_tep.FILES if not (tep / name).is_file()]
    if parts & {"tep", "gaps"} and missing:
        parser.error(f"There is no {missing[0]} in {tep}. --help says where to get it.")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    paths = detection_adbench.find_sets(arguments.data / "adbench")
    print(", ".join(f"{name} {version(name)}" for name in ("skqpca", "pyod", "scikit-learn")))
    targets = []
    if "adbench" in arguments.parts:
        targets += detection_adbench.run_clean(paths, arguments.seeds)
    if "unlabelled" in arguments.parts:
        targets += detection_adbench.run_unlabelled(paths, arguments.seeds)
    if "softness" in arguments.parts:
        detection_softness.run(paths, arguments.seeds, arguments.figure)
    if "tep" in arguments.parts:
        targets += detection_tep.run(arguments.data / "tep")
    if "gaps" in arguments.parts:
        targets += detection_gaps.run(arguments.data / "tep")
    if targets:
        print_targets(targets)


if __name__ == "__main__":
    main()
