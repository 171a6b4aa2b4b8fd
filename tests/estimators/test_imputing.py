"""The transformer with missing="impute"."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import graded, low_rank, normal
from sensors import with_gaps
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA

X = low_rank(400, 12, 3, 0.05)
GAPS = with_gaps(X, 0.15)


def imputing(n_components=3, **params):
    return SoftQuantumPCA(n_components, missing="impute", **params)


@pytest.mark.parametrize("shape", [(400, 12), (60, 90)])
def test_the_round_trip_fills_gaps_far_better_than_means(shape):
    rows = low_rank(*shape, 3, 0.05)
    gaps = with_gaps(rows, 0.15)
    model, peer, means = imputing(), PCA(3), SimpleImputer().fit_transform(gaps)
    ours, theirs = (
        np.std((m.inverse_transform(m.fit_transform(given)) - rows)[np.isnan(gaps)])
        for m, given in [(model, gaps), (peer, means)]
    )
    assert ours < theirs / 2
    assert_array_equal(gaps, with_gaps(rows, 0.15))
    assert_allclose(model.explained_variance_, imputing().fit(rows).explained_variance_, rtol=0.05)


def test_a_gap_takes_its_conditional_mean():
    rows = normal(20_000, 3) @ normal(3, 3, seed=1) + 5
    mean, covariance = rows.mean(axis=0), np.cov(rows.T)
    expected = mean[0] + covariance[0, 1:] @ np.linalg.solve(covariance[1:, 1:], [4, 6] - mean[1:])
    model = imputing().fit(rows)
    restored = model.inverse_transform(model.transform([[np.nan, 4, 6]]))
    assert_allclose(restored, [[expected, 4, 6]], rtol=0.01)  # The imputer takes half of the rows.


@given(st.floats(0, 0.4), st.booleans())
def test_it_is_the_detectors_filter(share, center):
    gaps, params = with_gaps(graded(60), share), {"temperature": 0.3, "center": center}
    detector = SoftPCAAnomalyDetector(2, missing="impute", **params).fit(gaps)
    assert_allclose(imputing(2, **params).fit(gaps).residual(gaps), detector.residual(gaps))


def test_complete_rows_give_the_plain_model():
    assert_allclose(imputing().fit_transform(X), SoftQuantumPCA(3).fit_transform(X))


def test_every_container_and_copy_agrees():
    model = imputing()
    expected = model.fit_transform(GAPS)
    for copy in (model, model.recalibrate(), model.compact()):
        assert_allclose(copy.transform(GAPS), expected, atol=1e-7)
    assert np.isfinite(model.score(GAPS)) and np.isfinite(model.denoise(GAPS)).all()
    assert_allclose(model.fit_transform(pd.DataFrame(GAPS).astype("Float64")), expected)
    assert_allclose(model.fit_transform(da.from_array(GAPS, (150, 12))).compute(), expected)
    single = model.fit_transform(GAPS.astype(np.float32))
    assert single.dtype == np.float32
    assert_allclose(single, expected, atol=1e-4)


def test_what_cannot_be_imputed_is_refused():
    with pytest.raises(ValueError, match=r"NaN in row .* missing='impute'"):
        SoftQuantumPCA().fit(GAPS)
    with pytest.raises(ValueError, match="missing='impute'"):
        SoftQuantumPCA().fit(X).set_params(missing="impute").transform(GAPS)
    with pytest.raises(ValueError, match="needs feature_map='linear'"):
        imputing(feature_map="rbf").fit(X)
    with pytest.raises(ValueError, match="Column 'b' has nothing but gaps"):
        imputing(1).fit(pd.DataFrame({"a": X[:, 0], "b": np.nan}))
    with pytest.raises(ValueError, match="infinity"):
        imputing().fit(np.where(np.isnan(GAPS), np.inf, X))
    with pytest.raises(ValueError, match="cannot change missing"):
        imputing().fit(GAPS).recalibrate(missing="raise")
    for method in ("fit", "partial_fit"):
        with pytest.raises(ValueError, match="missing must be"):
            getattr(SoftQuantumPCA(missing="fill"), method)(X)
    assert not hasattr(imputing(), "partial_fit")
