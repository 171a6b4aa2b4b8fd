import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import normal
from scipy.special import expit
from sklearn.model_selection import KFold, TimeSeriesSplit

from skqpca import SoftPCAAnomalyDetector
from skqpca.alarms import _kernel_folds
from skqpca.covariance._resolvent import fermi_fractions, left_out_forms

ROWS = normal(400, 10)


def limits(detector, rows, weights):
    """The limit, and p-values that show the whole of its reference."""
    detector.fit(rows, sample_weight=weights)
    return detector.offset_, detector.p_values(normal(500, 10) * np.linspace(0.3, 2, 500)[:, None])


@pytest.mark.parametrize(
    ("params", "is_shared"),
    [
        ({}, True),
        ({"statistic": "normalized_residual", "cv": KFold(7, shuffle=True, random_state=0)}, True),
        ({"center": False, "softness": 1, "n_components": 30}, True),
        ({"feature_map": "angle", "softness": 0.05, "cv": 10}, True),
        ({"trim": 0.2}, False),
        ({"cv": TimeSeriesSplit(8)}, False),
        ({"softness": 1e-4}, False),
    ],
    ids=str,
)
@pytest.mark.parametrize("weights", [1.0 + np.arange(400) % 3, np.linspace(0.1, 1, 400)])
def test_folds_from_the_model_equal_those_fitted_apart(params, is_shared, weights, monkeypatch):
    detector = SoftPCAAnomalyDetector(**{"feature_map": "rbf", **params})
    offset, p_values = limits(detector, ROWS, weights)
    monkeypatch.setattr(_kernel_folds, "_LEAST_ROWS", 10)
    if is_shared:
        monkeypatch.delattr("skqpca.alarms._scores.transfer")  # A fold's own fit needs it.
    found = limits(detector, ROWS, weights)
    assert_allclose(found[0], offset, rtol=1e-9)
    assert_allclose(found[1], p_values)


def test_a_resting_state_can_stand_in_several_folds(monkeypatch):
    rows, detector = ROWS.copy(), SoftPCAAnomalyDetector(feature_map="rbf")
    rows[::3] = 0
    expected = detector.fit(rows).offset_
    monkeypatch.setattr(_kernel_folds, "_LEAST_ROWS", 10)
    monkeypatch.delattr("skqpca.alarms._scores.transfer")
    assert_allclose(detector.fit(rows).offset_, expected, rtol=1e-9)


@given(st.floats(0, 200))
def test_the_fractions_sum_to_the_fermi_function(middle):
    poles, coefficients = fermi_fractions(middle)
    points = np.append(np.linspace(0, 2 * middle + 40, 777), np.geomspace(1, 1e16, 99))
    total = (coefficients / (points[:, None] - poles)).sum(axis=1).real
    assert_allclose(total, expit(middle - points), atol=2e-10, rtol=0)


@pytest.mark.parametrize("center", [True, False])
def test_left_out_forms_equal_those_of_the_remaining_rows(center):
    rows = ROWS - center * ROWS.mean(axis=0)
    spectrum, vectors = np.linalg.eigh(rows.T @ rows / 400)
    rows, poles = rows @ vectors[:, ::-1], np.array([spectrum.mean() + 0.1j, -0.5])
    found = left_out_forms(spectrum[::-1], rows[:130], np.full(130, 1 / 400), center, poles)
    out, rest = np.split(rows - center * rows[130:].mean(axis=0), [130])
    for forms, pole in zip(found, poles, strict=True):
        resolvent = np.linalg.inv(rest.T @ rest / 270 - pole * np.eye(10))
        assert_allclose(forms, np.einsum("ij,jk,ik->i", out, resolvent, out), rtol=1e-9)
