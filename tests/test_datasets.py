from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skqpca.datasets import make_ising_states, make_plant

PAULI_X, PAULI_Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])


def dense_hamiltonian(n_spins, field, boundary):
    def term(pauli, sites):
        return reduce(np.kron, [pauli if i in sites else np.eye(2) for i in range(n_spins)])

    bonds = range(n_spins if boundary == "periodic" else n_spins - 1)
    coupling = sum(term(PAULI_Z, {i, (i + 1) % n_spins}) for i in bonds)
    return -coupling - field * sum(term(PAULI_X, {i}) for i in range(n_spins))


def lowest_levels(count, **params):
    X, levels, _ = make_ising_states(
        count, level_shares=np.ones(count), field_spread=0, return_labels=True, **params
    )
    return X[np.argsort(levels)]


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("field", [0.02, 0.4, 1.0, 3.0])
@pytest.mark.parametrize(("n_spins", "count"), [(3, 8), (4, 16), (9, 12)])
def test_rows_are_the_orthonormal_lowest_eigenstates(n_spins, count, field, boundary):
    X = lowest_levels(count, n_spins=n_spins, field=field, boundary=boundary, random_state=0)
    hamiltonian = dense_hamiltonian(n_spins, field, boundary)
    assert_allclose(X @ hamiltonian, np.linalg.eigvalsh(hamiltonian)[:count, None] * X, atol=1e-9)
    assert_allclose(X @ X.T, np.eye(count), atol=1e-9)


def test_labels_describe_their_rows():
    X, levels, fields = make_ising_states(
        20, n_spins=2, field=1, field_spread=0.5, level_shares=(1, 0, 3), return_labels=True
    )
    assert_array_equal(np.bincount(levels), [5, 0, 15])
    assert np.all(np.abs(fields - 1) <= 0.5)
    assert len(set(fields)) == 20
    for state, level, field in zip(X, levels, fields, strict=True):
        vector = np.linalg.eigh(dense_hamiltonian(2, field, "open"))[1][:, level]
        assert abs(state @ vector) == pytest.approx(1)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_pair_split_below_round_off_gives_the_two_cat_states(boundary):
    X = lowest_levels(2, field=1e-3, boundary=boundary, random_state=0)
    assert_allclose(X[:, -1] / X[:, 0], [1, -1])
    assert_allclose(X[:, 0] ** 2, 0.5, atol=1e-5)


def test_excited_pairs_keep_their_order_below_round_off():
    def parities(field):
        X = lowest_levels(6, field=field, random_state=0)
        return np.sum(X * X[:, ::-1], axis=1)

    assert_allclose(parities(1e-3), parities(0.3))


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_signs_and_degenerate_bases_are_stable(boundary):
    X = lowest_levels(6, field=1.2, boundary=boundary, random_state=0)
    assert_allclose(lowest_levels(6, field=1.2001, boundary=boundary, random_state=1), X, atol=1e-3)
    assert np.all(X[0] > 0)


def test_a_seed_fixes_the_output():
    def sample(seed):
        return make_ising_states(7, n_spins=9, level_shares=(0.7, 0.2, 0.1), random_state=seed)

    assert_array_equal(sample(0), sample(0))
    assert not np.allclose(sample(0), sample(1))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_samples": 0}, "n_samples"),
        ({"n_spins": 1}, "n_spins"),
        ({"n_spins": 2, "boundary": "periodic"}, "n_spins"),
        ({"n_spins": 40}, "GiB"),
        ({"n_spins": 5000}, "GiB"),
        ({"n_samples": 10**10}, "GiB"),
        ({"field": 0}, "field"),
        ({"field": np.nan}, "field"),
        ({"field_spread": 0.4}, "field_spread"),
        ({"field_spread": -0.1}, "field_spread"),
        ({"level_shares": 3}, "level_shares"),
        ({"level_shares": ()}, "level_shares"),
        ({"level_shares": (0, 0)}, "level_shares"),
        ({"level_shares": (2, -1)}, "level_shares"),
        ({"level_shares": [1] * 5, "n_spins": 2}, "4 levels"),
        ({"boundary": "ring"}, "boundary"),
        ({"return_labels": "yes"}, "return_labels"),
    ],
)
def test_bad_input_is_refused(params, message):
    with pytest.raises(ValueError, match=message):
        make_ising_states(**params)


@pytest.mark.parametrize("fault", ["leak", "drift", "noise", "spike", "stuck", "silent", "moved"])
def test_a_fault_of_the_plant_changes_only_its_own_sensor_and_rows(fault):
    normal, plant = make_plant(900, random_state=1), make_plant(900, faults=fault, random_state=1)
    [(name, sensor, first, last)] = plant.faults
    rows, columns = np.nonzero(plant.data != normal.data)
    assert name == fault and {plant.feature_names[column] for column in columns} == {sensor}
    assert plant.n_history <= first <= rows.min() <= first + 1 and rows.max() == last
    assert np.flatnonzero(plant.target).tolist() == list(range(first, last + 1))
    assert not normal.target.any()


def test_the_plant_has_a_daily_cycle_and_a_pump_that_drives_the_flow():
    rows = make_plant(as_frame=True, random_state=0).data
    spectrum = np.abs(np.fft.rfft(rows["temperature"] - rows["temperature"].mean()))
    assert spectrum.argmax() == (rows.index[-1] - rows.index[0]).days + 1
    assert set(rows["pump"]) == {0, 1} and rows["flow"].corr(rows["pump"]) > 0.8


@pytest.mark.parametrize("bad", [{"faults": "fire"}, {"n_samples": 99, "faults": "leak"}])
def test_the_plant_refuses_bad_options(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_plant(**bad)
