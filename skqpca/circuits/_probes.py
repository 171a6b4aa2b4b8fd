"""The states that are measured: a centred input, and the two calibration probes."""

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit, QuantumRegister

from skqpca._checks import check_integer, is_number
from skqpca.circuits._data import prepare_state, purification
from skqpca.circuits._inputs import branch_registers, check_unitary
from skqpca.circuits._rotations import boxed, controlled, mark
from skqpca.features._preparation import Preparation


def maximally_mixed_probe(dimension: int) -> QuantumCircuit:
    """``I / d`` on the first d basis states, for calibrating the rank (§4.3).

    Parameters
    ----------
    dimension : int
        d. The amplitudes that pad it to a power of two stay empty.

    Returns
    -------
    QuantumCircuit
        On the register ``data``, entangled with a register ``index`` that is to be discarded.
    """
    return purification(np.eye(check_integer("dimension", dimension)), "I/d")


def centered_input(
    state: ArrayLike | QuantumCircuit, branch: QuantumCircuit, *, weight: float = 1.0
) -> QuantumCircuit:
    """``|z⟩ = |φ⟩ − |m⟩`` by a linear combination of unitaries (§4.1).

    Where ``flag`` is 1, ``data`` holds ``|z⟩ / 2``, so the probability of success is ``ν / 4``.

    Parameters
    ----------
    state : array-like of shape (d,), or QuantumCircuit
        The unit vector φ, or a circuit that prepares it.
    branch : QuantumCircuit
        From `mean_branch` or `compact_mean_branch`.
    weight : float, default=1.0
        The length w of the uncentred input. The flagged state is ``(w|φ⟩ − |m⟩) / (1 + w)``.

    Returns
    -------
    QuantumCircuit
        On the registers ``data``, ``index``, ``lcu`` and ``flag``.
    """
    data, index = branch_registers(branch)
    if not (is_number(weight) and weight >= 0):
        raise ValueError(f"weight must be a finite number of at least 0; got {weight!r}.")
    preparation = state if isinstance(state, QuantumCircuit) else prepare_state(state)
    check_unitary("state", preparation)
    if preparation.layout is not None:
        preparation = Preparation.of(preparation).circuit()
    if preparation.num_qubits != data.size:
        raise ValueError(
            f"state has {preparation.num_qubits} qubits, and the training states {data.size}. "
            "Encode both with the same feature map."
        )
    lcu = QuantumRegister(1, "lcu")
    circuit = QuantumCircuit(data, index, lcu, name="z")
    angle = 2 * np.arctan(np.sqrt(weight))
    circuit.ry(angle, lcu)
    circuit.append(controlled(preparation, "c-φ"), [*lcu, *data])
    circuit.x(lcu)
    circuit.append(controlled(branch, "c-χ_m"), [*lcu, *data, *index])
    circuit.ry(np.pi - angle, lcu)
    return _flagged(circuit, index, lcu)


def covariance_probe(branch: QuantumCircuit) -> QuantumCircuit:
    """``C / Tr C``, for calibrating the retained variance (§4.4).

    This is `centered_input` on a superposition of the training states, which the discarded
    register ``label`` tells apart. The probability of success is ``Tr C / 4``.

    Parameters
    ----------
    branch : QuantumCircuit
        From `mean_branch` or `compact_mean_branch`.

    Returns
    -------
    QuantumCircuit
        On the registers ``data``, ``index``, ``label``, ``lcu`` and ``flag``. The probe is in
        ``data`` where ``flag`` is 1.
    """
    data, index = branch_registers(branch)
    label, lcu = QuantumRegister(index.size, "label"), QuantumRegister(1, "lcu")
    circuit = QuantumCircuit(data, index, label, lcu, name="ρ_C")
    circuit.append(boxed(branch, "χ_m"), [*data, *index])
    # Moving the index into the label clears it, and leaves the uncentred training states. So one
    # copy of |χ_m⟩ gives both terms, and need not be controlled.
    circuit.h(lcu)
    for pair in zip(index, label, strict=True):
        circuit.cswap(lcu[0], *pair)
    circuit.ry(np.pi / 2, lcu)
    return _flagged(circuit, index, lcu)


def _flagged(
    circuit: QuantumCircuit, index: QuantumRegister, lcu: QuantumRegister
) -> QuantumCircuit:
    """Record success in one qubit, so that the others can be reset and reused."""
    test = QuantumCircuit(index.size + 2)
    mark(test, range(index.size + 1), 0, index.size + 1)
    circuit.add_register(flag := QuantumRegister(1, "flag"))
    circuit.append(boxed(test, "flag if 0"), [*index, *lcu, *flag])
    return circuit
