"""The sizes of compact models, and how well gaps are filled and noise removed, beside scikit-learn.

python benchmarks/shipping.py
"""

import pickle

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits, load_wine, make_swiss_roll
from sklearn.decomposition import PCA, KernelPCA
from sklearn.impute import SimpleImputer
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale
from speed import decaying

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA
from skqpca.features import CoherentMap


def sizes() -> None:
    print(f"{'MB of a pickle, k = 10':48}{'full':>8}{'compact':>9}{'PCA':>8}{'difference':>12}")
    for kind, method, shape, dtype in [
        (SoftQuantumPCA, "transform", (5000, 3000), "float64"),
        (SoftQuantumPCA, "transform", (5000, 3000), "float32"),
        (SoftQuantumPCA, "transform", (500, 20_000), "float64"),
        (SoftQuantumPCA, "transform", (500, 20_000), "float32"),
        (SoftPCAAnomalyDetector, "score_samples", (5000, 500), "float64"),
    ]:
        X = decaying(shape[0] + 100, shape[1]).astype(dtype)
        full, fresh = kind(10).fit(X[100:]), X[:100]
        models = full, full.compact(), PCA(10, random_state=0).fit(X[100:])
        megabytes = [len(pickle.dumps(model)) / 1e6 for model in models]
        error = 0.0
        for name in method, "residual":
            expected, found = (getattr(model, name)(fresh) for model in models[:2])
            error = max(error, np.abs(found - expected).max() / np.abs(expected).max())
        title = f"{kind.__name__}, {shape[0]:,} x {shape[1]:,}, {dtype}"
        print("{:48}{:8.1f}{:9.2f}{:8.2f}{:12.0e}".format(title, *megabytes, error))


def denoising() -> None:
    """KernelPCA gets the alpha that is best on the test rows themselves."""
    print(f"\n{'squared error':32}{'noisy':>8}{'ours':>8}{'KernelPCA':>11}{'PCA':>8}")
    for name, X, rank, gamma, noise in [
        ("digits", load_digits().data / 16, 32, 1e-3, 0.25),
        ("digits", load_digits().data / 16, 32, 1e-3, 0.0),
        ("swiss roll", scale(make_swiss_roll(800, random_state=0)[0]), 8, 0.5, 0.1),
        ("breast cancer", scale(load_breast_cancer().data), 10, 0.03, 0.5),
        ("wine", scale(load_wine().data), 5, 0.07, 0.5),
    ]:
        train, clean = train_test_split(X, random_state=0)
        noisy = clean + noise * np.random.default_rng(0).standard_normal(clean.shape)
        options = {"kernel": "rbf", "gamma": gamma, "fit_inverse_transform": True}
        models = [
            SoftQuantumPCA(rank, feature_map=CoherentMap(gamma)),
            PCA(min(rank, X.shape[1])),
            *(KernelPCA(rank, alpha=a, random_state=0, **options) for a in np.logspace(-7, 1, 17)),
        ]
        ours, linear, *tuned = (
            mean_squared_error(clean, model.fit(train).inverse_transform(model.transform(noisy)))
            for model in models
        )
        title = f"{name}, k = {rank}, noise {noise}"
        print(f"{title:32}{noise**2:8.4f}{ours:8.4f}{min(tuned):11.4f}{linear:8.4f}")


def filling() -> None:
    print(f"\n{'squared error in gaps, 20% of cells':40}{'ours':>8}{'means, then PCA':>17}")
    for name, X, rank in [
        ("digits", load_digits().data / 16, 32),
        ("breast cancer", scale(load_breast_cancer().data), 10),
        ("wine", scale(load_wine().data), 5),
    ]:
        is_gap = np.random.default_rng(0).random(X.shape) < 0.2
        gaps = np.where(is_gap, np.nan, X)
        ours, peer = (
            np.square(model.inverse_transform(model.fit_transform(rows)) - X)[is_gap].mean()
            for model, rows in [
                (SoftQuantumPCA(rank, missing="impute"), gaps),
                (PCA(rank), SimpleImputer().fit_transform(gaps)),
            ]
        )
        print(f"{f'{name}, k = {rank}':40}{ours:8.4f}{peer:17.4f}")


if __name__ == "__main__":
    sizes()
    denoising()
    filling()
