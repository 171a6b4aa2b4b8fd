import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import normal

from skqpca import SoftPCAAnomalyDetector
from skqpca.alarms import _kernel_folds


@pytest.mark.parametrize(
    "params",
    [
        {"feature_map": "rbf"},
        {"feature_map": "rbf", "statistic": "normalized_residual", "trim": 0.2},
        {"feature_map": "rbf", "center": False, "softness": 1, "n_components": 30},
        {"feature_map": "angle", "softness": 1e-4},
    ],
    ids=str,
)
def test_folds_without_eigenvectors_equal_those_with(params, monkeypatch):
    rows, weights = normal(150, 9), 1.0 + np.arange(150) % 3
    detector = SoftPCAAnomalyDetector(**params)
    expected = detector.fit(rows, sample_weight=weights).offset_
    monkeypatch.setattr(_kernel_folds, "_LEAST_ROWS", 10)
    monkeypatch.delattr("skqpca.alarms._scores.transfer")  # The folds with eigenvectors need it.
    assert_allclose(detector.fit(rows, sample_weight=weights).offset_, expected, rtol=1e-9)
