"""Five-fold accuracy on standardised digits: soft coordinates beside PCA's, and the classifier.

python benchmarks/digits.py
"""

from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skqpca import SoftQuantumPCA, SoftSubspaceClassifier


def main() -> None:
    X, y = load_digits(return_X_y=True)
    warm = [SoftQuantumPCA(temperature=temperature) for temperature in (0.01, 0.05, 0.2)]
    for reducer in [PCA(), SoftQuantumPCA(), *warm]:
        steps = [("scale", StandardScaler()), ("pca", reducer), ("fit", LogisticRegression())]
        grid = {"pca__n_components": [2, 5, 0.9], "fit__max_iter": [1000]}
        print(f"| `{reducer}` | {GridSearchCV(Pipeline(steps), grid).fit(X, y).best_score_:.3f} |")
    accuracy = cross_val_score(SoftSubspaceClassifier(), X, y).mean()
    print(f"SoftSubspaceClassifier(), on the raw pixels: {accuracy:.3f}")


if __name__ == "__main__":
    main()
