"""Circuits that quench an Ising chain, at widths where no state vector fits."""

from typing import TYPE_CHECKING

import numpy as np
from sklearn.utils import check_random_state

from skqpca._checks import check_flag, check_integer, check_positive, is_number

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def make_quench_circuits(
    n_samples: int = 100,
    *,
    n_qubits: int = 30,
    n_steps: int = 2,
    time_step: float = 0.2,
    field: float = 1.0,
    field_spread: float = 0.1,
    disorder: float = 0.02,
    fault_angle: float = 0.0,
    return_labels: bool = False,
    random_state: int | np.random.RandomState | None = None,
) -> "list[QuantumCircuit] | tuple[list[QuantumCircuit], np.ndarray, np.ndarray]":
    """Generate circuits that quench a transverse-field Ising chain, with or without a faulty gate.

    All spins start up, and evolve under ``H = -Σ Z_i Z_{i+1} - Σ h_i X_i`` by Trotter steps: an RX
    on each qubit, then an RZZ on each pair of neighbours. Each circuit has its own fields.

    Parameters
    ----------
    n_samples : int, default=100
        The number of circuits.
    n_qubits : int, default=30
        The length of the open chain, at least 2.
    n_steps : int, default=2
        The number of Trotter steps. Entanglement grows with it.
    time_step : float, default=0.2
        The time of each step.
    field : float, default=1.0
        The mean of the transverse field.
    field_spread : float, default=0.1
        Each circuit's h is uniform between ``field - field_spread`` and ``field + field_spread``.
    disorder : float, default=0.02
        The standard deviation of each spin's own h_i about h.
    fault_angle : float, default=0.0
        Unless it is 0, each circuit has one stray RY gate of this angle, on a random qubit and
        after a random step.
    return_labels : bool, default=False
        Whether to return each circuit's field and faulty qubit too.
    random_state : int, RandomState instance or None, default=None
        Pass an int for reproducible output. The fields do not depend on `fault_angle`.

    Returns
    -------
    circuits : list of QuantumCircuit
        For ``feature_map="overlap"``.
    fields : ndarray of shape (n_samples,)
        The h of each circuit. Only if `return_labels` is True.
    faulty_qubits : ndarray of shape (n_samples,)
        The qubit of each stray gate, or -1 for none. Only if `return_labels` is True.

    Examples
    --------
    >>> (circuit,) = make_quench_circuits(1, n_qubits=100, fault_angle=0.5)
    >>> dict(circuit.count_ops())
    {'rx': 200, 'rzz': 198, 'ry': 1}
    """
    from qiskit import QuantumCircuit

    count, width = (
        check_integer("n_samples", n_samples),
        check_integer("n_qubits", n_qubits, minimum=2),
    )
    steps, time = check_integer("n_steps", n_steps), check_positive("time_step", time_step)
    for name, value in {"field": field, "fault_angle": fault_angle}.items():
        if not is_number(value):
            raise ValueError(f"{name} must be a finite number; got {value!r}.")
    for name, value in {"field_spread": field_spread, "disorder": disorder}.items():
        if not (is_number(value) and value >= 0):
            raise ValueError(f"{name} must be a finite number of at least 0; got {value!r}.")
    check_flag("return_labels", return_labels)
    rng = check_random_state(random_state)
    fields = rng.uniform(field - field_spread, field + field_spread, count)
    local_fields = fields[:, None] + disorder * rng.standard_normal((count, width))
    places, onsets = rng.randint(width, size=count), rng.randint(steps, size=count)

    circuits = [QuantumCircuit(width) for _ in range(count)]
    for circuit, local, place, onset in zip(circuits, local_fields, places, onsets, strict=True):
        for step in range(steps):
            for qubit in range(width):
                circuit.rx(-2 * time * local[qubit], qubit)
            for qubit in (*range(0, width - 1, 2), *range(1, width - 1, 2)):
                circuit.rzz(-2 * time, qubit, qubit + 1)
            if fault_angle and step == onset:
                circuit.ry(fault_angle, int(place))
    if return_labels:
        return circuits, fields, places if fault_angle else np.full(count, -1)
    return circuits
