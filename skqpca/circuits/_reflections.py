"""Szegedy's walk of two reflections, which gives the moments of C from the loader alone.

With u the index's amplitudes √w_i, ``A = |u⟩⟨u| ⊗ I`` and ``B = U (I ⊗ |0⟩⟨0|) U†`` have
``A B A = |u⟩⟨u| ⊗ C``. Taking ``I − |u⟩⟨u|`` for the I in B subtracts ``|m⟩⟨m|`` from C.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Qubit

from skqpca._checks import check_array, check_flag, check_integer
from skqpca._limits import qubits_for
from skqpca.circuits._data import prepare_state
from skqpca.circuits._inputs import as_preparations
from skqpca.circuits._multiplexed import multiplexed
from skqpca.circuits._rotations import boxed, diagonal
from skqpca.features._preparation import Preparation, append_gates


def reflection_step(
    states: Sequence[QuantumCircuit], *, weights: ArrayLike | None = None, center: bool = False
) -> QuantumCircuit:
    """``W = (2A − I)(2B − I)``. Where ``index`` starts and ends in 0, W^j is ``T_j(2C − I)``.

    A is the projector on the index's superposition u, which is written here as 0, and B that on
    the loaded states. A step calls the loader and its inverse once each, with no control.

    Parameters
    ----------
    states : list of QuantumCircuit
        The training circuits, as in `data_loader`.
    weights : array-like of shape (N,), optional
        Their relative weights in C.
    center : bool, default=False
        Whether to subtract the mean state from C. No mean is computed.

    Returns
    -------
    QuantumCircuit
        On the registers ``index``, ``data`` and ``work``. Each work qubit stands beside a data
        qubit, and starts and ends in 0.
    """
    walk = Walk.of(as_preparations("states", states), weights, center)
    circuit = walk.blank("W")
    for piece in walk.unload, walk.reflect_b, walk.load, walk.reflect_a:
        circuit.append(boxed(piece, piece.name), circuit.qubits, copy=False)
    return circuit


def reflection_test(
    state: QuantumCircuit,
    states: Sequence[QuantumCircuit],
    order: int,
    *,
    weights: ArrayLike | None = None,
    center: bool = False,
) -> QuantumCircuit:
    """Measure the moment ``⟨z|T_order(2C − I)|z⟩ = 2 p − 1``, by `order` calls to the loader.

    For an even order, p is the probability that ``index`` reads 0. For an odd one, it is that of
    ``data`` reading 0 and, if centred, ``index`` not.

    Parameters
    ----------
    state : QuantumCircuit
        Prepares φ. Uncentred, z is φ. Centred, z is ``φ − m`` over its length, and only the shots
        count in which ``label`` reads 0. Their share is ``‖φ − m‖² / 4``.
    states, weights, center
        As in `reflection_step`.
    order : int
        At least 1.

    Returns
    -------
    QuantumCircuit
        On the registers of `reflection_step`, after ``label`` if centred. Each that is needed is
        measured into the classical register of its name and ``_bits``.

    Examples
    --------
    >>> from skqpca.datasets import make_quench_circuits
    >>> state, *states = make_quench_circuits(5, n_qubits=50)
    >>> circuit = reflection_test(state, states, order=2)
    >>> [(register.name, register.size) for register in circuit.qregs + circuit.cregs]
    [('index', 2), ('data', 50), ('work', 48), ('index_bits', 2)]
    """
    (probe,), training = as_preparations("state", [state]), as_preparations("states", states)
    if probe.n_qubits != training[0].n_qubits:
        raise ValueError(
            f"state has {probe.n_qubits} qubits, and the training states {training[0].n_qubits}. "
            "All must be of one width."
        )
    return Walk.of(training, weights, center, probe.width).test(
        probe, check_integer("order", order)
    )


@dataclass(frozen=True)
class Walk:
    """The pieces of the walk, each on the qubits of `blank`. `width` is the data register's."""

    states: Sequence[Preparation]
    shares: np.ndarray
    center: bool
    width: int

    @classmethod
    def of(
        cls, states: Sequence[Preparation], weights: ArrayLike | None, center: bool, width: int = 0
    ) -> "Walk":
        weights = np.ones(len(states)) if weights is None else weights
        shares = check_array("weights", weights, (1,), real=True)
        if len(shares) != len(states) or shares.min() < 0 or not shares.any():
            raise ValueError(f"weights must be {len(states)} numbers, none negative and not all 0.")
        width = max(width, *(state.width for state in states))
        return cls(states, shares / shares.sum(), check_flag("center", center), width)

    @cached_property
    def registers(self) -> tuple[QuantumRegister, QuantumRegister, QuantumRegister]:
        sizes = qubits_for(len(self.states)), self.width, max(self.width - 2, 0)
        return tuple(map(QuantumRegister, sizes, ("index", "data", "work")))

    def blank(self, name: str, *before: QuantumRegister) -> QuantumCircuit:
        """Neighbours in its order of the qubits act on each other, which keeps bonds small."""
        index, data, work = self.registers
        ladder = [qubit for pair in zip(data, work, strict=False) for qubit in pair]
        line = [*index, *ladder, *data[len(work) :]]
        circuit = QuantumCircuit([*(q for register in before for q in register), *line], name=name)
        circuit.add_register(*before, *(register for register in self.registers if register.size))
        return circuit

    @cached_property
    def load(self) -> QuantumCircuit:
        """U, on an index that is written in the basis where u is 0."""
        self._add_load(circuit := self.blank("U_data"), self.registers[0])
        return circuit

    def _add_load(self, circuit: QuantumCircuit, index: Sequence[Qubit]) -> None:
        circuit.append(superposition := _superposition(np.sqrt(self.shares)), index)
        _add_loader(circuit, self.states, self.registers[1], index)
        circuit.append(superposition.inverse(), index)

    @cached_property
    def unload(self) -> QuantumCircuit:
        circuit = self.load.inverse()
        circuit.name = "U_data†"
        return circuit

    @cached_property
    def reflect_a(self) -> QuantumCircuit:
        circuit, index = self.blank("reflect A"), self.registers[0]
        circuit.append(_sign(index.size, 0), index)
        return circuit

    @cached_property
    def reflect_b(self) -> QuantumCircuit:
        """The sign −1 where all data are 0, found by a ladder of Toffoli gates."""
        ladder, (index, data, work) = self.blank("reflect B"), self.registers
        ladder.x(data)
        rungs = [data[-1], *work[::-1]]  # It ends beside the index.
        for below, qubit, above in zip(rungs, data[::-1][1:], rungs[1:], strict=False):
            ladder.rccx(below, qubit, above)
        circuit, ends = ladder.copy(), list(dict.fromkeys([rungs[-1], data[0]]))
        circuit.append(_sign(len(ends), ones := 2 ** len(ends) - 1), ends)
        if self.center:  # Where the index is u, the sign is taken back.
            circuit.append(_sign(len(ends) + index.size, ones), [*ends, *index])
        return circuit.compose(ladder.inverse())

    def start(self, probe: Preparation | None) -> QuantumCircuit:
        """φ or, where ``label`` is 0, ``(φ − m) / 2``: one more loader, with φ as a further row.

        For None it is the covariance probe: all states under a label. Where that is not 0, they
        are centred.
        """
        data = self.registers[1]
        if probe is not None and not self.center:
            circuit = self.blank("z")
            own = append_gates(QuantumCircuit(data.size), probe.gates)
            return circuit.compose(own, data)
        label = QuantumRegister(qubits_for(len(self.states) + self.center), "label")
        circuit, roots = self.blank("z", label), np.sqrt(self.shares / 2)
        if probe is None:
            self._add_load(circuit, label[: self.registers[0].size])
            return circuit
        circuit.append(_superposition(np.append(roots, 0.5**0.5)), label)
        _add_loader(circuit, [*self.states, probe], data, label)
        circuit.append(_superposition(np.append(-roots, 0.5**0.5)).inverse(), label)
        return circuit

    def pieces(self, order: int) -> list[QuantumCircuit]:
        """What leads from the reading of the order before to this one's."""
        if order % 2 == 0:
            return [self.reflect_b, self.load]
        return [self.reflect_a, self.unload][order == 1 :]

    def sizes(self) -> tuple[int, tuple[int, ...]]:
        """The widest circuit's qubits, and CX gates as `WalkEvolution` holds them."""
        start, load = self.start(None), _cx_gates(self.load)
        # A row that shares the training circuits' gates stands for any.
        probe = max(_cx_gates(start), _cx_gates(self.start(self.states[0])))
        a, b = _cx_gates(self.reflect_a), _cx_gates(self.reflect_b)
        return start.num_qubits, (probe, a + load, b + load, a)

    def test(self, probe: Preparation | None, order: int) -> QuantumCircuit:
        circuit, (index, data, _) = self.start(probe), self.registers
        pieces = [piece for step in range(1, order + 1) for piece in self.pieces(step)]
        gates = {id(piece): boxed(piece, piece.name) for piece in pieces}
        for piece in pieces:
            circuit.append(gates[id(piece)], piece.qubits, copy=False)
        read = [index] if order % 2 == 0 else [index, data][not self.center :]
        for register in circuit.qregs[: self.center] + read:
            circuit.add_register(bits := ClassicalRegister(register.size, f"{register.name}_bits"))
            circuit.measure(register, bits)
        circuit.name = f"T_{order}"
        return circuit


def _cx_gates(circuit: QuantumCircuit) -> int:
    blocks = (step.operation.definition for step in circuit.data if not step.is_standard_gate())
    counts = circuit.count_ops()
    plain = counts.get("cx", 0) + 2 * counts.get("rzz", 0) + 3 * counts.get("rccx", 0)
    return plain + sum(map(_cx_gates, blocks))


def _add_loader(
    circuit: QuantumCircuit,
    states: Sequence[Preparation],
    data: QuantumRegister,
    index: Sequence[Qubit],
) -> None:
    loader = multiplexed(states)
    circuit.compose(loader, [*data[: loader.qregs[0].size], *index], inplace=True, copy=False)


def _superposition(amplitudes: np.ndarray) -> Gate:
    circuit = prepare_state(amplitudes)
    if len(amplitudes) == 2**circuit.num_qubits and not np.ptp(amplitudes):
        circuit = circuit.copy_empty_like()
        circuit.h(circuit.qubits)
    return boxed(circuit, "u")


def _sign(n_qubits: int, value: int) -> Gate:
    """The sign −1 where the qubits hold this value."""
    circuit = QuantumCircuit(n_qubits)
    diagonal(circuit, np.pi * (np.arange(2**n_qubits) == value))
    return boxed(circuit, "sign")
