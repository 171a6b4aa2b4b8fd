"""C as a block of a unitary that is made from the data's loader, and the walk on that unitary."""

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Qubit

from skqpca._checks import check_flag, check_integer
from skqpca.circuits._inputs import branch_registers
from skqpca.circuits._rotations import boxed

# A phase that does nothing measurable, but that a transpiler does not delete.
IDLE_ANGLE = 1e-7


def block_encoding(branch: QuantumCircuit, *, center: bool = True) -> QuantumCircuit:
    """A unitary U with ``U² = I`` that acts as C where all qubits but ``data`` start and end in 0.

    It loads a copy, swaps it with the data and unloads it, which gives the average state ρ̄. The
    qubit ``select`` removes the part of the copy whose index is 0, which leaves ``ρ̄ − |m⟩⟨m|``.

    Parameters
    ----------
    branch : QuantumCircuit
        From `mean_branch` or `compact_mean_branch`; with ``center=False``, also from
        `purified_average`. States that are not unit vectors give C / s, with the latter's s.
    center : bool, default=True
        Whether to subtract the mean. Without it, C is the uncentred ρ̄.

    Returns
    -------
    QuantumCircuit
        On the registers ``data``, ``copy``, ``index`` and, if centred, ``select``.

    Examples
    --------
    >>> from qiskit.quantum_info import Operator
    >>> from skqpca.circuits import mean_branch
    >>> Operator(block_encoding(mean_branch([[1, 0], [0, 1]]))).data[:2, :2].real.round(6)
    array([[ 0.25, -0.25],
           [-0.25,  0.25]])
    """
    return _encoding(branch, check_flag("center", center), is_controlled=False)


def walk_step(branch: QuantumCircuit, *, center: bool = True) -> QuantumCircuit:
    """``W = (2|0⟩⟨0| − I) U``. The same block of W^j is the Chebyshev polynomial ``T_j(C)``.

    Parameters and registers are those of `block_encoding`, which gives U.
    """
    circuit = block_encoding(branch, center=center)
    _phase_if_zero(circuit, circuit.qubits[circuit.qregs[0].size :], [], np.pi)
    circuit.global_phase += np.pi
    circuit.name = "W"
    return circuit


def block_evolution(branch: QuantumCircuit, steps: int, *, center: bool = True) -> QuantumCircuit:
    """That many steps of the walk under the control of an ancilla, for `hadamard_test`.

    Each step calls the loader once, and its inverse once. Neither needs the control.

    Parameters
    ----------
    branch : QuantumCircuit
    steps : int
        j, which can be 0.
    center : bool, default=True
        As in `block_encoding`, like `branch`.

    Returns
    -------
    QuantumCircuit
        On the registers of `block_encoding`, and ``ancilla``.
    """
    steps = check_integer("steps", steps, minimum=0)
    return controlled_walk(branch, steps, check_flag("center", center), is_idle=False)


def controlled_walk(
    branch: QuantumCircuit, steps: int, center: bool, is_idle: bool
) -> QuantumCircuit:
    """An idle walk has the same gates, but reflects nothing: two of its steps cancel."""
    encoding = _encoding(branch, center, is_controlled=True)
    *rest, ancilla = encoding.qubits[encoding.qregs[0].size :]
    reflection, angle = encoding.copy_empty_like(), IDLE_ANGLE if is_idle else np.pi
    _phase_if_zero(reflection, rest, [ancilla], angle)
    reflection.p(angle, ancilla)
    gates = boxed(encoding, "c-U"), boxed(reflection, "c-reflect")
    circuit = encoding.copy_empty_like(name=f"c-W^{steps}")
    for gate in gates * steps:
        circuit.append(gate, circuit.qubits, copy=False)
    return circuit


def _encoding(branch: QuantumCircuit, center: bool, is_controlled: bool) -> QuantumCircuit:
    n, k = (register.size for register in branch_registers(branch))
    sizes = {"data": n, "copy": n, "index": k, "select": center, "ancilla": is_controlled}
    registers = (QuantumRegister(int(size), name) for name, size in sizes.items() if size)
    circuit = QuantumCircuit(*registers, name="U")
    data, copy, index = circuit.qregs[:3]
    controls = circuit.qubits[-1:] if is_controlled else []
    circuit.append(boxed(branch, branch.name), [*copy, *index])
    for pair in zip(data, copy, strict=True):
        (circuit.cswap if is_controlled else circuit.swap)(*controls, *pair)
    if center:
        # The mean of the identity and a reflection projects off index 0.
        select = circuit.qregs[3]
        circuit.h(select)
        _phase_if_zero(circuit, list(index), [*controls, *select], np.pi)
        circuit.h(select)
    circuit.append(boxed(branch.inverse(), f"{branch.name}†"), [*copy, *index])
    return circuit


def _phase_if_zero(
    circuit: QuantumCircuit, zeros: list[Qubit], ones: list[Qubit], angle: float
) -> None:
    """The phase exp(i angle), where these qubits are 0 and those are 1."""
    *controls, target = *zeros, *ones
    circuit.x(zeros)
    circuit.mcp(angle, controls, target)
    circuit.x(zeros)
