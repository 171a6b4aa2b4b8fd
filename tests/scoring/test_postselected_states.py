import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.quantum_info import DensityMatrix
from reference import MAPS, Paper, data_for, graded, states_of
from scipy.integrate import quad_vec

from skqpca import SoftQuantumPCA


def integrated(paper, probe, lower, upper):
    """∫ K_q ρ K_q dq by quadrature, normalised."""
    values, vectors = np.linalg.eigh(paper.covariance)

    def branch(q):
        kraus = vectors / np.cosh((q - values) / (2 * paper.temperature)) @ vectors.conj().T
        return kraus @ probe @ kraus

    state = quad_vec(branch, lower, min(upper, values[-1] + 40 * paper.temperature))[0]
    return state / state.trace()


@pytest.mark.parametrize("feature_map", [name for name in MAPS if name != "coherent"])
@pytest.mark.parametrize(("backend", "error"), [("exact", 1e-8), ("aer", 1e-3)])
@pytest.mark.parametrize("n_rows", [4, 14])
def test_states_match_the_formula(feature_map, backend, error, n_rows):
    X, fresh = data_for(feature_map, n_rows), data_for(feature_map, 1, seed=1)
    states, probe = states_of(feature_map, X, fresh)
    paper = Paper(states, 0.1, center=feature_map not in ("statevector", "density_matrix"))
    model = SoftQuantumPCA(
        2, temperature=0.1, output="scores", feature_map=feature_map, backend=backend
    ).fit(X)
    first, second = paper.threshold(1), paper.threshold(2)
    for window, edges in {None: (second, np.inf), 2: (second, first)}.items():
        state = model.postselected_state(fresh[0], window)
        assert isinstance(state, DensityMatrix) and state.is_valid()
        assert_allclose(
            state.data, integrated(paper, paper.densities(probe)[0], *edges), atol=error
        )
    assert_allclose(model.postselected_state().data, paper.filter(second) / 2, atol=error)
    assert_allclose(model.postselected_state(window=2).data, paper.components(2)[1], atol=error)


def test_what_has_no_state_is_refused():
    X = graded()
    model = SoftQuantumPCA(2).fit(X)
    for arguments, reason in [
        ((X.mean(axis=0),), "training mean"),
        ((X[0], 3), "at most"),
        ((X[:2],), "one row"),
    ]:
        with pytest.raises(ValueError, match=reason):
            model.postselected_state(*arguments)
    with pytest.raises(ValueError, match="no finite basis"):
        model.set_params(feature_map="coherent").fit(X).postselected_state()
