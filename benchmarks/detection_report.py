"""Markdown tables, and the targets that the detector is held to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    case: str
    wanted: str
    measured: str
    is_met: bool


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |", flush=True)


def print_targets(targets: Iterable[Target]) -> None:
    rows = [[t.case, t.wanted, t.measured, "yes" if t.is_met else "NO"] for t in targets]
    print_table("Targets", ["case", "target", "measured", "met"], rows)
