"""A model that holds Qiskit's objects either loads again, or cannot be saved."""

import pickle

import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable
from qiskit_aer.noise import NoiseModel, PauliLindbladError, QuantumError
from reference import graded
from sklearn.base import clone

from skqpca import SoftQuantumPCA
from skqpca.backends import AerBackend

X = graded(20)[:, :1]


@pytest.fixture
def model():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.append(PauliEvolutionGate(SparseObservable("+1"), Parameter("x")), [0, 1])
    return SoftQuantumPCA(1, feature_map=circuit).fit(X)


@pytest.mark.skipif(qpy.QPY_VERSION < 17, reason="No earlier format holds a SparseObservable.")
def test_a_gate_that_needs_a_newer_format_gets_it(model):
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded.feature_map == model.feature_map
    assert_allclose(clone(loaded).fit_transform(X), model.transform(X))


def test_saving_fails_if_no_format_holds_the_circuit(model, monkeypatch):
    monkeypatch.setattr(qpy, "QPY_VERSION", 13)
    with pytest.raises(ValueError, match="cannot be saved"):
        pickle.dumps(model)


def test_saving_fails_if_a_noise_model_would_not_load():
    flip = Gate("flip", 1, [])
    flip.definition = QuantumCircuit(1)
    flip.definition.x(0)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(QuantumError([(flip, 1.0)]), "sx")
    model = SoftQuantumPCA(1).fit(X).set_params(backend=AerBackend(noise_model=noise))
    with pytest.raises(ValueError, match=r"cannot be saved.*'flip'"):
        pickle.dumps(model)


@pytest.mark.parametrize("qubits", [None, [1, 0]])
def test_a_lindblad_error_is_loaded_again(qubits):
    noise, error = NoiseModel(), PauliLindbladError(["IZ", "XI"], [0.02, 0.05])
    if qubits is None:
        noise.add_all_qubit_quantum_error(error, "cx")
    else:
        noise.add_quantum_error(error, "cx", qubits)
    backend, rows = (
        AerBackend(noise_model=noise, readout="ancilla", mitigate=False),
        graded(9)[:, :2],
    )
    model = SoftQuantumPCA(1, softness=2, output="scores", backend=backend).fit(rows)
    assert_allclose(
        pickle.loads(pickle.dumps(model)).transform(rows[:1]), model.transform(rows[:1])
    )
