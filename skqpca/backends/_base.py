"""The one interface: a backend turns a covariance and a temperature into a measurement."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from skqpca._data._rows import scramble, squared_norms
from skqpca._storage._format import Component, stored
from skqpca.backends._execute._dispatcher import Dispatcher
from skqpca.covariance._covariance import Covariance
from skqpca.covariance._loaded import LoadedCovariance
from skqpca.covariance._reduced import Probes, ReducedCovariance
from skqpca.theory._filling import Thresholds
from skqpca.theory._spectrum import CoarseSpectrum

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

stored("thresholds")(Thresholds)


@dataclass
class FitContext:
    """What one `fit` hands down, and the circuits and shots that have calibrated."""

    seed: int
    cache: Any
    verbose: bool = False
    dispatcher: Dispatcher = field(default_factory=Dispatcher)
    circuits: int = 0
    shots: int = 0
    seeds_given: int = 0

    def next_seed(self) -> int:
        """A seed far from every other that this fit hands out."""
        self.seeds_given += 1
        return int(np.random.SeedSequence([self.seed, self.seeds_given]).generate_state(1)[0])


@dataclass(frozen=True, kw_only=True)
class Measurement(ABC):
    """The thermal measurement at one temperature. Subclasses are stored dataclasses.

    A measurement spreads a probe's energy over its *outcomes*: the modes of C when it is exact,
    the pointer's positions, or the nodes of the ancilla's series. A *response* is an array of shape
    (n_outcomes + 1, n_columns) that gives a value to each outcome and, in its last row, to the
    null space beyond the reduced space. `response` makes the one whose columns are the events
    "q lies in this window". Every score is the energy under some linear combination of those.

    Attributes
    ----------
    rank_outcomes
        The outcomes of the maximally mixed probe on the reduced space, scaled to sum to r.
    variance_outcomes
        Those of the covariance probe, scaled to sum to Tr C.
    error
        A bound on the error of any probability, shot noise apart.
    shots
        The shots behind each probability, or None if probabilities are read.
    spectrum
        What the search for T found, so that another search need not run a circuit.
    """

    temperature: float
    rank_outcomes: np.ndarray
    variance_outcomes: np.ndarray
    error: float = 0.0
    shots: int | None = None
    spectrum: CoarseSpectrum | None = None

    @property
    @abstractmethod
    def positions(self) -> np.ndarray:
        """The q of each outcome."""

    @abstractmethod
    def response(self, thresholds: Thresholds) -> np.ndarray:
        """The response of the n + 1 windows that n falling thresholds cut, the highest first."""

    @abstractmethod
    def quantiles(self, outcomes: np.ndarray, masses: np.ndarray, log_null: float) -> Thresholds:
        """The thresholds above which `outcomes` and exp(log_null) null modes hold each mass."""

    @abstractmethod
    def energies(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        """Each probe's energy under each column of the response: (n_probes, n_columns)."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """This measurement's entries of `report_`."""

    @abstractmethod
    def circuit(self, vector: np.ndarray | None) -> "QuantumCircuit":
        """The circuit that measures a vector of the reduced space, or else the rank probe."""

    def metadata(self, kept: np.ndarray) -> dict[str, Any]:
        """What turns that circuit's outcomes into a score, given the value of each outcome."""
        return {"positions": self.positions.tolist(), "weights": kept.tolist()}

    def postselect(
        self, operator: np.ndarray, parts: np.ndarray, lower: float, upper: float
    ) -> np.ndarray:
        """∫ K_q ρ K_q† over lower < q ≤ upper, for ρ = Σ |part⟩⟨part| and C = `operator`."""
        raise ValueError(
            "This backend reads only its control, so the data register's state is not to be had. "
            "Fit with backend='exact', or with Aer's pointer, compiled evolution and no noise."
        )

    @property
    def is_linear(self) -> bool:
        """Whether `apply` is cheap and free of noise, so that rows need not be run one by one."""
        return False

    def at(self, temperature: float) -> "Measurement | None":
        """The measurement at this temperature, if it needs no new calibration circuit."""
        return self if temperature == self.temperature else None

    def without_shots(self) -> "Measurement":
        """The same measurement read as probabilities, where that costs no new run."""
        return self

    def apply(self, vectors: np.ndarray, response: np.ndarray) -> np.ndarray:
        """A_k v_k for each row v_k, where A_k is the operator of column k, or of the only one."""
        basis = np.eye(vectors.shape[1], dtype=vectors.dtype)
        if response.shape[1] == 1:
            # Measuring A itself keeps a row's result independent of the rows beside it.
            return vectors @ np.array([self._column(unit, basis, response) for unit in basis])
        return np.array([self._column(v, basis, response[:, [k]]) for k, v in enumerate(vectors)])

    def _column(self, vector: np.ndarray, basis: np.ndarray, response: np.ndarray) -> np.ndarray:
        return self.interfere(vector, Probes.pure(basis), response).conj()

    def chosen_anchor(self, anchor: np.ndarray) -> np.ndarray:
        """An anchor for `interfere` that earlier results have chosen."""
        return anchor

    def interfere(self, anchor: np.ndarray, probes: Probes, response: np.ndarray) -> np.ndarray:
        """⟨a|A|z⟩ for each pure probe z, from the energies of z + a and z − a (polarisation)."""
        vectors = probes.vectors[:, 0]
        is_complex = "c" in (anchor.dtype.kind, vectors.dtype.kind)
        phases = [1, -1, 1j, -1j] if is_complex else [1, -1]
        # Equal lengths give the most signal for a number of shots.
        lengths, length = np.sqrt(squared_norms(vectors)), np.linalg.norm(anchor)
        units = vectors / np.where(lengths > 0, lengths, 1)[:, None]
        mixed = np.concatenate([units + phase * anchor / (length or 1) for phase in phases]) / 2
        keys = None
        if probes.keys is not None:
            salt = int(Probes.pure(anchor[None]).keys[0])  # type: ignore[index]
            keys = np.concatenate([scramble(probes.keys, salt + j) for j in range(len(phases))])
        energies = self.energies(Probes(mixed[:, None], np.zeros(len(mixed)), keys), response)
        return (np.array(phases) @ energies.reshape(len(phases), -1)) * lengths * length

    def energies_and_error(
        self, probes: Probes, response: np.ndarray, normalize: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Under shots, `energies` and the standard error of their second column.

        The first column of the response is 1. To `normalize` is to leave out the noise that
        cancels in the ratio of the two.
        """
        raise NotImplementedError

    def calibration_error(self, probe: str, kept: np.ndarray) -> float:
        """Under shots, the standard error of a calibration probe's outcomes times these values."""
        raise NotImplementedError

    def scaling_slope(self, threshold: Thresholds) -> np.ndarray:
        """Under shots, the derivative of a filter's response as μ and T fall in proportion."""
        raise NotImplementedError

    @property
    def effective_shots(self) -> float:
        """The plain shots that would give the same variance; infinite for probabilities."""
        return self.shots or np.inf

    @property
    def shot_error(self) -> float:
        """The shot noise of any probability, at a confidence of 99.9%."""
        return 0.0

    def within(self, dispatcher: Dispatcher) -> "Measurement":
        """The same measurement, whose work goes through this dispatcher."""
        return self


class Backend(Component, ABC):
    _diagonalises: ClassVar[bool] = False
    """Whether it may find eigenvectors of C, and so take the short cuts that need them."""

    def _check(self) -> None:
        """Refuse invalid parameters."""

    @staticmethod
    def _reduce(covariance: Covariance) -> ReducedCovariance:
        """The work that depends on neither T nor k, nor on the backend's parameters."""
        return covariance.compressed()

    @property
    def _loads_circuits(self) -> bool:
        """Whether it takes the training circuits through `_load`, and no matrix."""
        return False

    def _load(self, reduced: LoadedCovariance, context: FitContext) -> ReducedCovariance:
        """In place of `_reduce`: measure what does not depend on T."""
        raise NotImplementedError

    def _admit(self, reduced: ReducedCovariance, temperature: float, context: FitContext) -> object:
        """Refuse a measurement that would be too large, without running anything."""
        return None

    @abstractmethod
    def _measure(
        self, reduced: ReducedCovariance, temperature: float, context: FitContext
    ) -> Measurement:
        """Run the two calibration probes, and return what can measure any other."""

    def _estimate_spectrum(
        self, reduced: ReducedCovariance, steps: int, context: FitContext
    ) -> CoarseSpectrum:
        """The spectrum from `steps`² moments, where `_reduce` has not found the eigenvalues."""
        raise NotImplementedError

    @property
    def _is_noisy(self) -> bool:
        """Whether shots or faulty gates move its results."""
        return any(getattr(self, name, None) is not None for name in ("shots", "noise_model"))
