"""AUC on ADBench against the softness of the default detector."""

from functools import partial
from pathlib import Path

import numpy as np
from detection_adbench import evaluate
from detection_methods import PEERS, Method, soft
from detection_report import print_table
from matplotlib.figure import Figure

from skqpca import SoftPCAAnomalyDetector

SOFTNESS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 1, 2, 5, 10, 30]
REFERENCES = {"hard residual": "--", "PCA": ":"}


def run(paths: list[Path], n_seeds: int, figure_path: Path) -> None:
    methods: dict[str, Method] = {f"{value:g}": partial(soft, softness=value) for value in SOFTNESS}
    results = evaluate(paths, methods | {name: PEERS[name] for name in REFERENCES}, range(n_seeds))
    by_set = results.auc[results.is_complete].mean(axis=1)
    curves = by_set[:, : len(SOFTNESS)]
    references = dict(zip(REFERENCES, by_set[:, len(SOFTNESS) :].T, strict=True))
    print_table(
        "ADBench: softness",
        ["softness", *methods],
        [["mean AUC", *(f"{mean:.3f}" for mean in curves.mean(axis=0))]],
    )
    figure_path.parent.mkdir(parents=True, exist_ok=True)
    draw(curves, references).savefig(figure_path, dpi=130)


def draw(curves: np.ndarray, references: dict[str, np.ndarray]) -> Figure:
    """`curves` has a row for each set and a column for each softness."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    mean_axes, set_axes = figure.subplots(1, 2)
    mean_axes.plot(SOFTNESS, curves.mean(axis=0), "o-", label="soft residual")
    for name, style in REFERENCES.items():
        label = "PyOD PCA" if name == "PCA" else name
        mean_axes.axhline(references[name].mean(), color="black", linestyle=style, label=label)
    mean_axes.set(title=f"Mean over {len(curves)} ADBench sets", ylabel="ROC AUC")
    gains = curves - references["hard residual"][:, None]
    set_axes.plot(SOFTNESS, gains.T, color="C0", alpha=0.5, linewidth=1)
    set_axes.axhline(0, color="black", linestyle=REFERENCES["hard residual"])
    set_axes.set(title="Each set", ylabel="AUC gained over the hard residual")
    for axes in (mean_axes, set_axes):
        axes.axvline(SoftPCAAnomalyDetector().softness, color="C1", linewidth=1, label="default")
        axes.set(xscale="log", xlabel="softness")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.spines[["top", "right"]].set_visible(False)
    mean_axes.legend(frameon=False, loc="upper left")
    return figure
