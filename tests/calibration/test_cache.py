import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import graded

import skqpca
from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier

X = graded(60)


def entries(folder):
    return len(list(folder.rglob("output.pkl")))


def test_another_version_does_not_read_the_cache(tmp_path, monkeypatch):
    for n_components in (1, 2):
        SoftQuantumPCA(n_components, memory=tmp_path).fit(X)
    assert entries(tmp_path) == 1
    monkeypatch.setattr(skqpca, "__version__", "99.0")
    SoftQuantumPCA(memory=tmp_path).fit(X)
    assert entries(tmp_path) == 2


@pytest.mark.parametrize(
    ("kind", "feature_map"),
    [
        (SoftQuantumPCA, "linear"),
        (SoftQuantumPCA, "coherent"),
        (SoftPCAAnomalyDetector, "linear"),
        (SoftSubspaceClassifier, "linear"),
    ],
)
@pytest.mark.parametrize(
    "lazy",
    [lambda: da.from_array(X.copy(), chunks=30), lambda: dd.from_pandas(pd.DataFrame(X), 2)],
    ids=["array", "frame"],
)
def test_equal_dask_inputs_hit_the_cache(kind, feature_map, lazy, tmp_path):
    counts = []
    for _ in range(2):
        kind(2, feature_map=feature_map, memory=tmp_path).fit(lazy(), np.arange(60) % 2)
        counts.append(entries(tmp_path))
    assert counts[0] == counts[1] > 0


def test_a_changed_file_or_weight_misses_it(tmp_path):
    path, model = tmp_path / "rows.npy", SoftQuantumPCA(memory=tmp_path)
    rows = da.from_delayed(dask.delayed(np.load, pure=True)(path), X.shape, float)
    for scale in (1, 2):
        np.save(path, scale * X)
        assert_allclose(model.fit(rows).total_variance_, scale**2 * X.var(axis=0).sum())
    model.fit(rows, sample_weight=np.arange(60) < 30)
    assert_allclose(model.total_variance_, 4 * X[:30].var(axis=0).sum())
