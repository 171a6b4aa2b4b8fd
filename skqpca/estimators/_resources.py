"""What a run on a quantum computer would need, from formulas alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skqpca._checks import check_integer, check_positive, is_integer
from skqpca.backends._plan._cost import ANY_DATA
from skqpca.backends._plan._evolution import Problem
from skqpca.backends._plan._sizing import (
    MAX_CONTROL_QUBITS,
    MAX_SHARPNESS,
    Sizing,
    occupation_tolerance,
)
from skqpca.backends._plan._walk import walk_problem
from skqpca.calibration._exactly import whole_model
from skqpca.covariance._covariance import is_worth_compressing
from skqpca.estimators._filter_estimator import FilterEstimator
from skqpca.theory._grid import QumodeGrid
from skqpca.theory._shots import shots_for_all_ranks, shots_for_rank_fraction
from skqpca.theory._spectrum import spectral_bound

_MAX_DIMENSION = 2**200
_MIN_ERROR = 1e-15
_MIN_SOFTNESS = 1e-60
# Backends size a run for no finer an occupation than this, which is all that a float64 can show.
_FINEST_SIMULATED = 2e-14


@dataclass(frozen=True)
class Resources:
    """The result of `estimate_resources`.

    Attributes
    ----------
    qubits, control_qubits, data_qubits : int
        The width of the circuit, and the read-out's and the data register's shares of it.
    rounds : int
        R of the deepest circuit, or its steps of the walk; 0 for the compiled evolution.
    circuits : int
        The circuits that each probe goes through: one for each stage of extrapolation and,
        with the ancilla, for each moment. Mitigation is not counted.
    state_copies : int
        The calls to the data's loader, or to its inverse, in one shot of the deepest circuit.
    two_qubit_gates : int
        That circuit's CX gates with all qubits coupled, states being loaded amplitude by amplitude.
    shots : int
        The shots of each circuit that score one row of average energy, failed post-selections
        included. With the ancilla, those of the moments that weigh most.
    calibration_shots : int
        The shots of each circuit that calibrate all ranks at once (Theorem 4.4).
    systematic_error : float
        What the read-out and the rounds can add to a normalised score. It is within half the
        target, unless `control_qubits` or `rounds` were given.
    """

    qubits: int
    control_qubits: int
    data_qubits: int
    rounds: int
    circuits: int
    state_copies: int
    two_qubit_gates: int
    shots: int
    calibration_shots: int
    systematic_error: float


def estimate_resources(
    problem: Any,
    *,
    error: float = 0.05,
    temperature: float | None = None,
    evolution: str = "swap",
    richardson: int = 0,
    control_qubits: int | None = None,
    rounds: int | None = None,
    total_variance: float | None = None,
    failure_probability: float = 0.05,
    readout: str | None = None,
) -> Resources:
    """The qubits, rounds, gates and shots that a target error needs. Nothing is simulated.

    Half of the error goes to the grid and the rounds, so the sizes are those that a backend picks
    with ``tolerance=error / 2``. A quarter each goes to the shots of calibration and of scoring.

    Parameters
    ----------
    problem : fitted SoftQuantumPCA or SoftPCAAnomalyDetector, or int
        A model fitted on any backend, or a dimension d. A dimension stands for centred complex
        unit states whose spectrum is not known.
    error : float, default=0.05
        The target error of a normalised score, on noiseless gates.
    temperature : float, optional
        T. The default is the model's; a dimension needs it.
    evolution : {"swap", "compiled", "block", "reflections"}, default="swap"
        The last needs a model with ``feature_map="overlap"``, and counts the gates of its circuits.
    richardson : int, default=0
    control_qubits, rounds : int, optional
        As in `skqpca.backends.AerBackend`.
    total_variance : float, optional
        With a dimension, Tr C in (0, 1]; the default is 1. Post-selection succeeds a quarter as
        often as this.
    failure_probability : float, default=0.05
        The chance that shot noise exceeds its share.
    readout : {"pointer", "ancilla"}, optional
        As in `skqpca.backends.AerBackend`.

    Examples
    --------
    >>> needs = estimate_resources(4, temperature=0.2, error=0.1, richardson=2)
    >>> needs.qubits, needs.rounds, needs.state_copies
    (14, 88, 177)
    """
    if check_positive("error", error, below=1) < _MIN_ERROR:
        raise ValueError(f"error must be at least {_MIN_ERROR:g}; got {error!r}.")
    check_positive("failure_probability", failure_probability, below=1)
    sizing = Sizing(evolution, control_qubits, rounds, richardson, error / 2, readout)
    if temperature is not None:
        check_positive("temperature", temperature)
    if is_integer(problem):
        known = _of_dimension(problem, temperature, total_variance)
    elif not isinstance(problem, FilterEstimator):
        raise ValueError(
            "problem must be a fitted SoftQuantumPCA or SoftPCAAnomalyDetector, or a dimension; "
            f"got {type(problem).__name__}. For data, fit a model with backend='exact' first."
        )
    elif total_variance is not None:
        raise ValueError("A model knows its total variance. Leave total_variance out.")
    else:
        known = _of_model(problem, temperature, evolution == "reflections")

    time = known.variance + (known.mean_weight or 0) * sizing.kind.loads_copies
    tolerance = occupation_tolerance(known.size, sizing.tolerance)
    if known.temperature < _MIN_SOFTNESS * time:
        raise ValueError(
            f"temperature must be at least {_MIN_SOFTNESS * time:.3g}; got {known.temperature!r}."
        )
    pointer = QumodeGrid.for_tolerance(known.bound, known.temperature, tolerance / 2)
    is_simulable = tolerance >= _FINEST_SIMULATED and pointer.n_qubits <= MAX_CONTROL_QUBITS
    if sizing.uses_ancilla:
        is_simulable = tolerance >= 1e-12 and known.bound <= MAX_SHARPNESS * known.temperature
    circuits, time, bias = sizing.resolve(known, ANY_DATA, is_simulable)
    amplification = circuits.shot_overhead
    attempts = 4 * time / known.variance if circuits.post_selects else 1
    risk = failure_probability / 2
    scoring = shots_for_rank_fraction(error / 4, failure_probability=risk)
    calibration = shots_for_all_ranks(known.size, error / 4, failure_probability=risk)
    return Resources(
        qubits=circuits.n_qubits,
        control_qubits=circuits.control_qubits,
        data_qubits=circuits.data_qubits,
        rounds=circuits.rounds,
        circuits=circuits.n_circuits,
        state_copies=circuits.state_copies,
        two_qubit_gates=circuits.two_qubit_gates(),
        shots=math.ceil(scoring * attempts * amplification),
        calibration_shots=math.ceil(calibration * amplification),
        systematic_error=min(1.0, bias / tolerance * sizing.tolerance),
    )


def _of_dimension(dimension: int, temperature: float | None, variance: float | None) -> Problem:
    size = check_integer("The dimension", dimension, minimum=2)
    if size > _MAX_DIMENSION:
        raise ValueError("The dimension is past the limit of 2^200. Give a smaller one.")
    if temperature is None:
        raise ValueError("A dimension says nothing of the temperature. Give temperature too.")
    variance = 1.0 if variance is None else check_positive("total_variance", variance)
    if variance > 1:
        raise ValueError(f"Unit states have a total_variance of at most 1; got {variance!r}.")
    return Problem(size, size, variance, variance, 1 - variance, True, temperature)


def _of_model(estimator: FilterEstimator, temperature: float | None, walks: bool) -> Problem:
    model = whole_model(estimator._fitted_model())
    reduced, mean = model.reduced, model.reduced.mean
    size, rank, temperature = (
        reduced.size,
        reduced.rank,
        temperature or model.measurement.temperature,
    )
    if estimator._backend._loads_circuits or (
        walks and getattr(estimator._feature_map, "_is_loadable", False)
    ):
        return walk_problem(reduced.space, estimator._center, reduced.total_variance, temperature)
    if is_worth_compressing(size, rank):
        # The exact backend keeps the empty modes, which a circuit backend compresses away.
        size, mean = rank, None if mean is None else mean[:rank]
    values = reduced.eigenvalues
    if values is None:
        bound = spectral_bound(reduced.operator)
    else:
        bound = float(values[0] * np.linalg.norm(values / values[0], 16))
    return Problem(
        size,
        rank,
        bound,
        reduced.total_variance,
        None if mean is None else float(np.vdot(mean, mean).real),
        reduced.space.encoder.is_complex,
        temperature,
    )
