"""Aer's matrix product states, with a check on their size in place of a truncation."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skqpca._data._rows import chunks
from skqpca._limits import MAX_BOND
from skqpca.features._preparation import (
    CX,
    RZZ,
    SPARE_QUBITS_IN_USE,
    Preparation,
)

Chain = list[np.ndarray]
"""For each qubit, a tensor of shape (left bond, 2, right bond)."""

Operation = tuple[str, tuple[Any, ...], tuple[int, ...]]
"""A method of `QuantumCircuit`, its arguments, and the neighbouring qubits that it acts on."""

# Aer takes about two seconds for SVDs whose cubed sizes add up to this.
_WORK_BETWEEN_CHECKS = 2**24


class ChainRun:
    """One state, which Aer evolves in stretches so short that no bond can grow far past the limit.

    Aer's own cap on bonds would truncate in silence, and ``mps_lapack=True`` crashes it.
    """

    def __init__(self, n_qubits: int, cutoff: float = 0.0) -> None:
        from qiskit_aer import AerSimulator

        self.simulator = AerSimulator(
            method="matrix_product_state", matrix_product_state_truncation_threshold=cutoff
        )
        self.resume(None, n_qubits)

    def resume(self, state: Any, n_qubits: int = 0) -> None:
        """Go on from a state in Aer's form, or from this many zeros."""
        from qiskit import QuantumCircuit

        self.state, n_qubits = state, n_qubits or len(state[0])
        self.circuit, self.work = QuantumCircuit(n_qubits), 0
        self.bonds = [1] * (n_qubits + 1)
        if state is not None:
            self.circuit.set_matrix_product_state(self.state)
            self.bonds[1:-1] = map(len, self.state[1])

    def apply(self, name: str, arguments: tuple[Any, ...], qubits: tuple[int, ...]) -> None:
        if len(qubits) > 1:
            if self.work > _WORK_BETWEEN_CHECKS:
                self.run()
            bonds, growth = self.bonds, 2 if name in ("cx", "rzz") else 4 ** (len(qubits) // 2)
            low, high = min(qubits), max(qubits) + 1
            for cut in range(low + 1, high):
                room = min(bonds[low] << (cut - low), bonds[high] << (high - cut))
                bonds[cut] = min(growth * bonds[cut], room)
                self.work += room**3
        getattr(self.circuit, name)(*arguments, *([list(qubits)] if name == "unitary" else qubits))

    def run(self) -> Chain:
        """The state so far."""
        self.circuit.save_matrix_product_state(label="state")
        result = self.simulator.run(self.circuit, shots=1).result()
        if not result.success:  # Aer reports a failure in its result, and raises nothing.
            raise RuntimeError(f"Aer failed on a matrix product state: {result.status}")
        sites, weights = result.data(0)["state"]
        if (bond := max(map(len, weights), default=1)) > MAX_BOND:
            raise ValueError(
                f"The circuit is too entangled for matrix product states: a bond has reached "
                f"{bond}, and the limit is {MAX_BOND}. Use fewer layers, number the qubits so "
                "that gates join near ones, or measure through a sampler. Up to 24 qubits, "
                "feature_map='statevector' takes any circuit."
            )
        self.resume((sites, weights))
        return [
            np.stack(site, axis=1) * weight
            for site, weight in zip(sites, [*weights, 1.0], strict=True)
        ]


def chain_of(state: Preparation) -> Chain:
    run = ChainRun(state.width)
    for operation in _between_neighbours(state):
        run.apply(*operation)
    chain = run.run()
    while len(chain) > state.n_qubits:
        spare = chain.pop()
        chain[-1] = chain[-1] @ spare[:, 0]
    norm = abs(overlaps_of([chain], [chain]).item())
    if abs(norm - 1) > 1e-6:
        if state.width > state.n_qubits:
            raise ValueError(SPARE_QUBITS_IN_USE)
        raise RuntimeError(f"Aer's matrix product state has lost its norm, which is {norm:g}.")
    chain[0] = chain[0] * (np.exp(1j * state.phase) / np.sqrt(norm))
    return chain


def _between_neighbours(state: Preparation) -> Iterator[Operation]:
    """Aer would leave the qubits of a long gate where it moved them, and hide the bonds from us."""
    for kind, first, last, angle in state.gates:
        if kind < RZZ:
            yield ("rx", "ry", "rz")[kind], (angle,), (first,)
            continue
        step = 1 if first < last else -1
        swaps = [("swap", (), (q, q + step)) for q in range(first, last - step, step)]
        yield from swaps
        yield (
            ("cx", (), (last - step, last))
            if kind == CX
            else ("rzz", (angle,), (last - step, last))
        )
        yield from reversed(swaps)


def overlaps_of(kets: Sequence[Chain], bras: Sequence[Chain]) -> np.ndarray:
    """⟨bra|ket⟩, with a row for each ket. The time is linear in the qubits."""
    bond = max(site.shape[2] for chain in (*kets, *bras) for site in chain)
    result = np.empty((len(kets), len(bras)), dtype=complex)
    for across in chunks(len(bras), 4096 * bond**2, at_least=1):
        right = [site.conj() for site in _stacked(bras[across])]
        m = len(right[0])
        for down in chunks(len(kets), 32 * m * bond**2, at_least=1):
            # Its axes are the kets, their bond, the bras and their bond.
            edge = np.ones((n := down.stop - down.start, 1, m, 1), dtype=complex)
            for ket, bra in zip(_stacked(kets[down]), right, strict=True):
                (_, a, _, b), (_, c, _, d) = ket.shape, bra.shape
                half = ket.reshape(n, a, 2 * b).transpose(0, 2, 1) @ edge.reshape(n, a, m * c)
                half = half.reshape(n, 2, b, m, c).transpose(3, 0, 2, 4, 1).reshape(m, n * b, 2 * c)
                edge = (half @ bra.reshape(m, 2 * c, d)).reshape(m, n, b, d).transpose(1, 2, 0, 3)
            result[down, across] = edge[:, 0, :, 0]
    return result


def _stacked(chains: Sequence[Chain]) -> Iterator[np.ndarray]:
    """For each qubit, the tensors of all chains, padded with zeros to one shape."""
    for sites in zip(*chains, strict=True):
        shape = np.max([site.shape for site in sites], axis=0)
        block = np.zeros((len(sites), *shape), dtype=complex)
        for target, site in zip(block, sites, strict=True):
            target[: site.shape[0], :, : site.shape[2]] = site
        yield block
