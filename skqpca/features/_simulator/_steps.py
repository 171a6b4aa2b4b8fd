"""The instruction set of a compiled circuit, and its interpreter.

A step is a dictionary of plain data. Each has a "kind", its "qubits" (least significant first),
its "controls" as (qubit, required bit) pairs, and its "angles" as formulas. With θ the angle:

=========== ==================== ===============================================================
kind        further keys         action
=========== ==================== ===============================================================
matrix      matrix               a constant unitary
diagonal    entries              a constant diagonal unitary
permutation sources              amplitude i is taken from amplitude ``sources[i]``
phase       weights              exp(iθw), with w = ``weights[parity of the qubits]``
rotation    label, weight        exp(-iθwP), where letter i of the label acts on qubit i
axis                             exp(-i v·σ / 2), where v is the three angles
spectral    energies, vectors    exp(-iθH), for H given by its eigenpairs
evolution   labels, weights      exp(-iθH), for H a weighted sum of Pauli strings
power       steps, exponent      the principal power of the unitary of other steps
=========== ==================== ===============================================================

Fitted models store steps, so the meaning of an existing kind or key must never change.

States are tensors of shape (2, ..., 2, n_rows). Qubit q is axis ``-2 - q``, and the rows come last
so that the inner loop is long and contiguous whichever qubit a gate acts on.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import schur
from scipy.special import jv

from skqpca.features._simulator._angles import Formula, evaluate

Step = dict[str, Any]

_MAX_CHEBYSHEV_ORDER = 100_000
# Qiskit turns the branch cut of a matrix power by this much, so that round-off cannot move an
# eigenvalue of -1 across it.
_BRANCH_ROTATION = np.pi * 1e-12


def make_step(kind: str, qubits: Iterable[int], *angles: Formula, **data: Any) -> Step:
    return {"kind": kind, "qubits": tuple(qubits), "controls": (), "angles": angles, **data}


def run(steps: Iterable[Step], state: np.ndarray, X: np.ndarray) -> None:
    """Apply the steps to `state` in place, with the angles of each row taken from `X`."""
    for step in steps:
        block = _where(state, step["controls"])
        if step["kind"] == "power":
            _power(block, step, X)
        else:
            _KERNELS[step["kind"]](block, step, *(evaluate(angle, X) for angle in step["angles"]))


def power_matrix(step: Step, row: np.ndarray) -> np.ndarray:
    """Return the matrix of a power step for one row."""
    width = len(step["qubits"])
    unitary = np.eye(2**width, dtype=complex)
    run(step["steps"], unitary.reshape((2,) * width + (-1,)), row[None])
    triangle, vectors = schur(unitary * np.exp(-1j * _BRANCH_ROTATION), output="complex")
    angles = np.angle(triangle.diagonal()) + _BRANCH_ROTATION
    return (vectors * np.exp(1j * step["exponent"] * angles)) @ vectors.conj().T


def _where(state: np.ndarray, bits: Iterable[tuple[int, int]]) -> np.ndarray:
    """Return the view in which some qubits have given values. It keeps every axis."""
    index = [slice(None)] * state.ndim
    for qubit, bit in bits:
        index[-2 - qubit] = slice(bit, bit + 1)
    return state[tuple(index)]


def _leading(state: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    """Return the view whose first axes are the qubits, most significant first."""
    front = [state.ndim - 2 - qubit for qubit in reversed(qubits)]
    return state.transpose(front + [axis for axis in range(state.ndim) if axis not in front])


def _parity(qubits: Iterable[int]) -> np.ndarray:
    """Return the parity of the qubits, shaped to broadcast over a state's qubit axes."""
    parity = np.zeros((), dtype=np.int8)
    for qubit in qubits:
        parity = parity ^ np.arange(2, dtype=np.int8).reshape(2, *[1] * qubit)
    return parity


def _pauli(state: np.ndarray, qubits: Sequence[int], label: str, factor: Any) -> np.ndarray:
    """Return factor × P × state, with Y written as -iZX."""
    letters = list(zip(qubits, label, strict=True))
    flipped = np.flip(state, tuple(-2 - qubit for qubit, letter in letters if letter in "XY"))
    signs = 1 - 2 * _parity(qubit for qubit, letter in letters if letter in "YZ")
    return flipped * (signs[..., None] * ((-1j) ** (label.count("Y") % 4) * factor))


def _multiply(state: np.ndarray, qubits: Sequence[int], matrix: np.ndarray) -> None:
    view = _leading(state, qubits)
    view[...] = (matrix @ view.reshape(len(matrix), -1)).reshape(view.shape)


def _scale(state: np.ndarray, qubits: Sequence[int], entries: np.ndarray) -> None:
    """Multiply by a diagonal of shape (2**len(qubits), n_rows or 1)."""
    view = _leading(state, qubits)
    view *= entries.reshape((2,) * len(qubits) + (1,) * (state.ndim - len(qubits) - 1) + (-1,))


def _matrix(state: np.ndarray, step: Step) -> None:
    _multiply(state, step["qubits"], step["matrix"])


def _diagonal(state: np.ndarray, step: Step) -> None:
    _scale(state, step["qubits"], step["entries"])


def _permutation(state: np.ndarray, step: Step) -> None:
    def block(index: int) -> np.ndarray:
        return _where(state, [(qubit, index >> i & 1) for i, qubit in enumerate(step["qubits"])])

    moved = {i: block(source).copy() for i, source in enumerate(step["sources"]) if source != i}
    for index, amplitudes in moved.items():
        block(index)[...] = amplitudes


def _phase(state: np.ndarray, step: Step, angle: np.ndarray) -> None:
    state *= np.exp(1j * np.outer(step["weights"], angle))[_parity(step["qubits"])]


def _rotation(state: np.ndarray, step: Step, angle: np.ndarray) -> None:
    angle = step["weight"] * angle
    turned = _pauli(state, step["qubits"], step["label"], -1j * np.sin(angle))
    state *= np.cos(angle)
    state += turned


def _axis(state: np.ndarray, step: Step, *vector: np.ndarray) -> None:
    half = np.linalg.norm(vector, axis=0) / 2
    factors = -0.5j * np.sinc(half / np.pi) * np.array(vector)
    turned = sum(_pauli(state, step["qubits"], p, f) for p, f in zip("XYZ", factors, strict=True))
    state *= np.cos(half)
    state += turned


def _spectral(state: np.ndarray, step: Step, time: np.ndarray) -> None:
    _multiply(state, step["qubits"], step["vectors"].conj().T)
    _scale(state, step["qubits"], np.exp(-1j * np.outer(step["energies"], time)))
    _multiply(state, step["qubits"], step["vectors"])


def _evolution(state: np.ndarray, step: Step, time: np.ndarray) -> None:
    """Sum exp(-izA) = J_0(z) + 2 Σ (-i)^k J_k(z) T_k(A), with A = H / bound and z = bound × t."""
    bound = np.abs(step["weights"]).sum()
    reach = bound * np.abs(time).max()
    # Past k = z, the Bessel functions fall below round-off within a few times z^(1/3).
    order = reach + 12 * np.cbrt(reach) + 12
    if order > _MAX_CHEBYSHEV_ORDER:
        raise ValueError(
            f"A PauliEvolutionGate on {len(step['qubits'])} qubits is too costly to evaluate at "
            f"time {reach / bound:g}: the limit is about {_MAX_CHEBYSHEV_ORDER / bound:g}. "
            "Scale the features down."
        )
    previous, current = np.zeros_like(state), state.copy()
    state *= jv(0, bound * time)
    for k in range(1, int(order)):
        previous *= -1
        for label, weight in zip(step["labels"], step["weights"], strict=True):
            previous += _pauli(current, step["qubits"], label, min(k, 2) * weight / bound)
        previous, current = current, previous
        state += 2 * (-1j) ** (k % 4) * jv(k, bound * time) * current


def _power(state: np.ndarray, step: Step, X: np.ndarray) -> None:
    """Go row by row, since the branch of a power depends on each row's eigenvalues."""
    for i in range(len(X)):
        _multiply(state[..., i : i + 1], step["qubits"], power_matrix(step, X[i]))


_KERNELS: dict[str, Callable[..., None]] = {
    "matrix": _matrix,
    "diagonal": _diagonal,
    "permutation": _permutation,
    "phase": _phase,
    "rotation": _rotation,
    "axis": _axis,
    "spectral": _spectral,
    "evolution": _evolution,
}
