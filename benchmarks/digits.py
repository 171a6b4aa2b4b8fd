"""Five-fold accuracy on standardised digits: soft coordinates beside PCA's, and the classifier.

python benchmarks/digits.py
"""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skqpca import SoftQuantumPCA, SoftSubspaceClassifier


def rare_recall(model: BaseEstimator, X: np.ndarray, y: np.ndarray, n_rows: int) -> float:
    """The mean recall of each digit in turn, when training sees only a few rows of it."""
    recalls = []
    for digit in range(10):
        seen, unseen = np.split(np.flatnonzero(y == digit), [n_rows])
        rows = np.r_[seen, np.flatnonzero(y != digit)]
        recalls.append((model.fit(X[rows], y[rows]).predict(X[unseen]) == digit).mean())
    return float(np.mean(recalls))


def main() -> None:
    X, y = load_digits(return_X_y=True)
    warm = [SoftQuantumPCA(temperature=temperature) for temperature in (0.05, 0.2)]
    for reducer in [PCA(), SoftQuantumPCA(), *warm]:
        steps = [("scale", StandardScaler()), ("pca", reducer), ("fit", LogisticRegression())]
        grid = {"pca__n_components": [2, 5, 0.9], "fit__max_iter": [1000]}
        print(f"| `{reducer}` | {GridSearchCV(Pipeline(steps), grid).fit(X, y).best_score_:.3f} |")
    accuracy = cross_val_score(SoftSubspaceClassifier(), X, y).mean()
    print(f"SoftSubspaceClassifier(), on the raw pixels: {accuracy:.3f}")
    for model in SoftSubspaceClassifier(), NearestCentroid():
        print(f"{model}, recall of a digit with 10 rows: {rare_recall(model, X, y, 10):.3f}")


if __name__ == "__main__":
    main()
