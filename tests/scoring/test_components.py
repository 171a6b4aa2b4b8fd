import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import MAPS, data_for, normal
from scipy import sparse
from scipy.stats import ortho_group
from sklearn.preprocessing import scale

from skqpca import SoftQuantumPCA
from skqpca.features import CoherentMap

ONE_HOT = np.eye(6)[np.tile(np.arange(6), 50)]


def with_spectrum(values, seed=0, is_turned=True):
    """Rows whose covariance has exactly these eigenvalues."""
    half = np.diag(np.sqrt(len(values) * np.asarray(values, float)))
    return np.r_[half, -half] @ (
        ortho_group.rvs(len(values), random_state=seed) if is_turned else np.eye(len(values))
    )


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("rows", [ONE_HOT, np.eye(6, 40)], ids=["tall", "wide"])
def test_one_hot_columns_keep_their_rank_and_come_back(rows, container):
    model = SoftQuantumPCA(5)
    coordinates = model.fit_transform(container(rows))
    assert np.linalg.matrix_rank(coordinates) == 5
    assert_allclose(model.inverse_transform(coordinates), rows, atol=1e-12)


def test_a_flat_spectrum_holds_what_it_claims():
    model = SoftQuantumPCA()
    held = model.fit_transform(scale(normal(5000, 50))).var(axis=0).sum()
    assert_allclose(held, model.explained_variance_.sum(), rtol=0.005)
    assert held > 0.95 * 50


@given(
    st.lists(st.integers(1, 6), min_size=1, max_size=4),
    st.sampled_from([0, 1e-13, 1e-8, 1e-4, 1e-2]),
    st.sampled_from([1e-9, 1e-4, 0.02, 0.3]),
    st.floats(0, 1),
    st.integers(0, 99),
    st.booleans(),
)
def test_tied_and_nearly_tied_spectra(sizes, spread, softness, fraction, seed, is_turned):
    values = np.repeat(0.3 ** np.arange(len(sizes) + 1), [*sizes, 1])
    values = np.sort(values * (1 + spread * normal(1, len(values), seed)[0]))[::-1]
    rows, count = with_spectrum(values, seed, is_turned), 1 + int(fraction * (len(values) - 1))
    model = SoftQuantumPCA(count, softness=softness).fit(rows)
    assert_allclose(model.components_ @ model.components_.T, np.eye(count), atol=1e-12)
    held = model.transform(rows).var(axis=0).sum()
    assert held >= 0.98 * model.explained_variance_.sum()
    assert softness > 0.02 or held >= 0.99 * values[:count].sum()


def test_no_mode_is_left_behind_on_a_long_flat_spectrum():
    values = np.linspace(2, 1, 300)
    rows = with_spectrum(values)
    variances = SoftQuantumPCA(300).fit_transform(rows).var(axis=0)
    assert_allclose(variances, values, rtol=0.05)


@pytest.mark.parametrize("feature_map", [*MAPS[:-1], CoherentMap(n_landmarks=12)], ids=str)
@pytest.mark.parametrize("n_rows", [6, 40])
def test_every_map_gives_independent_columns_at_a_warm_temperature(feature_map, n_rows):
    rows = data_for(feature_map if isinstance(feature_map, str) else "coherent", n_rows)
    model = SoftQuantumPCA(4, softness=1, feature_map=feature_map, random_state=0)
    columns = model.fit_transform(rows)
    values = columns[:, :4] + (1j * columns[:, 4:] if columns.shape[1] > 4 else 0)
    assert np.mean(abs(values) ** 2) * 4 >= model.explained_variance_.sum()
    # Bessel's inequality, which repeated columns would break.
    assert (
        (abs(values) ** 2).sum(axis=1) <= model.principal_score(rows) + model.residual(rows) + 1e-9
    ).all()
    if "oherent" not in str(feature_map):
        assert_allclose(model.components_ @ model.components_.conj().T, np.eye(4), atol=1e-10)


@pytest.mark.parametrize(
    "rows",
    [ONE_HOT, with_spectrum([2, 2, 2, 1, 1]), np.eye(4, 9)],
    ids=["one-hot", "turned", "wide"],
)
def test_neither_the_backend_nor_the_order_of_the_rows_changes_a_tied_basis(rows):
    model = SoftQuantumPCA(3, temperature=0.05)
    expected = model.fit_transform(rows)
    assert_allclose(model.fit(rows[::-1]).transform(rows), expected, atol=1e-10)
    assert_allclose(model.set_params(backend="aer").fit_transform(rows), expected, atol=1e-4)


def test_components_past_the_rank_are_completed_but_zero_for_a_kernel():
    rows = normal(4, 9)
    model = SoftQuantumPCA(7).fit(rows)
    assert_allclose(model.components_ @ model.components_.T, np.eye(7), atol=1e-12)
    assert_allclose(model.transform(rows)[:, 3:], 0, atol=1e-12)
    assert not SoftQuantumPCA(7, feature_map="angle").fit(rows).transform(rows + 1)[:, 3:].any()
