"""Draw the manual's first picture: a hard cut beside a soft one, on standardised wines.

python benchmarks/soft_cut.py docs/img/soft_cut.png
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine
from sklearn.preprocessing import scale

from skqpca import theory

RANK, TEMPERATURE = 3, 0.4


def main(path: str) -> None:
    variances = np.linalg.eigvalsh(theory.feature_covariance(scale(load_wine().data)))[::-1]
    numbers = np.arange(1, len(variances) + 1)
    cuts = {
        f"PCA: keep {RANK} directions, drop the rest": (numbers <= RANK).astype(float),
        f"Soft PCA: weights that add up to {RANK}": theory.solve_rank(
            variances, RANK, TEMPERATURE
        ).occupations,
    }
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
    for ax, (title, weights) in zip(axes, cuts.items(), strict=True):
        kept = variances * weights
        ax.bar(numbers, kept, color="#2b7bba", label="Kept")
        bars = ax.bar(numbers, variances - kept, bottom=kept, color="#d0d5db", label="Rejected")
        ax.bar_label(bars, [f"{weight:.0%}" for weight in weights], fontsize=8, padding=2)
        ax.set(title=title, xlabel="Principal direction", xticks=numbers, ylim=(0, 5.2))
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Variance")
    axes[1].legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
