"""Circuits on a matrix product state whose controls travel along the line to their targets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skqpca.features._chains import ChainRun, Operation, overlaps_of

# Each cut may drop a weight this small, which is round-off beside 1.
_ROUND_OFF = 1e-16


class Line:
    """`qubits` are in the order of the state's sites. The `mobile` ones go to meet the others."""

    def __init__(self, qubits: list[Any], mobile: set[Any]) -> None:
        self.qubits, self.mobile = qubits, mobile
        self.chain = ChainRun(len(qubits), _ROUND_OFF)

    def run_through(self, circuit: Any, routes: dict[Any, Any], spare: Any = None) -> None:
        """`routes` keeps each circuit's operations for later calls.

        `spare` names qubits that start and end in 0, by those that they stand behind meanwhile.
        """
        if spare:
            self._insert(spare)
        if (key := (id(circuit), *self.qubits)) not in routes:
            routes[key] = list(self._routed(circuit)), self.qubits.copy(), circuit
        self.qubits = routes[key][1].copy()
        for operation in routes[key][0]:
            self.chain.apply(*operation)
        if spare:
            self._remove(set(spare.values()))

    def chances_of_zeros(self, sets: list[list[Any]]) -> np.ndarray:
        """For each set of qubits, the probability that all of them read 0."""
        sites, zero = self.chain.run(), np.array([[1], [0]])
        projected = [
            [site * zero if q in read else site for q, site in zip(self.qubits, sites, strict=True)]
            for read in map(set, sets)
        ]
        return overlaps_of(projected, [sites])[:, 0].real

    def _routed(self, circuit: Any) -> Iterator[Operation]:
        from qiskit.quantum_info import Operator

        line, place = self.qubits, self.qubits.index
        for step in circuit.data:
            anchor = min(step.qubits, key=self.mobile.__contains__)
            low = high = place(anchor)
            swaps, is_disordered = [], False
            for qubit in sorted(step.qubits, key=lambda q: abs(place(q) - place(anchor)))[1:]:
                at = place(qubit)
                way = range(at, low - 1) if at < low else range(at - 1, high, -1)
                low, high = (low - 1, high) if at < low else (low, high + 1)
                for site in way:
                    is_disordered |= self.mobile.isdisjoint(line[site : site + 2])
                    line[site], line[site + 1] = line[site + 1], line[site]
                    swaps.append(site)
            yield from (("swap", (), (site, site + 1)) for site in swaps)
            yield "unitary", (Operator(step.operation).data,), tuple(map(place, step.qubits))
            for site in reversed(swaps * is_disordered):
                line[site], line[site + 1] = line[site + 1], line[site]
                yield "swap", (), (site, site + 1)

    def _sites(self) -> Iterator[tuple[Any, Any, np.ndarray]]:
        """Each qubit, with Aer's pair of matrices for it and the Schmidt values to its right."""
        self.chain.run()
        matrices, values = self.chain.state
        return zip(self.qubits, matrices, [*values, np.ones(1)], strict=True)

    def _restart(self, sites: list[tuple[Any, Any, np.ndarray]]) -> None:
        self.qubits, matrices, values = map(list, zip(*sites, strict=True))
        self.chain.resume((matrices, values[:-1]))

    def _insert(self, spare: dict[Any, Any]) -> None:
        sites = []
        for qubit, matrices, values in self._sites():
            sites.append((qubit, matrices, values))
            if qubit in spare:
                passing = np.diag(1 / values).astype(complex)
                sites.append((spare[qubit], (passing, 0 * passing), values))
        self._restart(sites)

    def _remove(self, spare: set[Any]) -> None:
        sites: list[tuple[Any, Any, np.ndarray]] = []
        for qubit, matrices, values in self._sites():
            if qubit in spare:
                qubit, before, between = sites.pop()
                matrices = tuple(matrix * between @ matrices[0] for matrix in before)
            sites.append((qubit, matrices, values))
        self._restart(sites)
