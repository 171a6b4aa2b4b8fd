"""What the transformer and the detector share: one fitted filter, and all that it says of a row."""

import copy
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skqpca._checks import check_flag, check_integer
from skqpca._data._dask import is_dask
from skqpca._data._rows import Rows
from skqpca.alarms._cleaning import can_impute
from skqpca.alarms._gaps import Imputer
from skqpca.calibration._exactly import NOT_KEPT, whole_model
from skqpca.calibration._filter import quantiles
from skqpca.calibration._model import Model
from skqpca.calibration._setup import Setup
from skqpca.estimators._applying import evaluate
from skqpca.estimators._availability import UnavailableError
from skqpca.estimators._base import SoftEstimator, report_on
from skqpca.estimators._labels import configured_framing
from skqpca.estimators._reading import read_rows
from skqpca.estimators._spending import capped
from skqpca.features import LinearMap
from skqpca.features._base import FeatureMap
from skqpca.scoring import _energies, _features
from skqpca.scoring._components import Components, find_components
from skqpca.scoring._format_1_coordinates import AnchoredCoordinates
from skqpca.scoring._postselection import postselected_state
from skqpca.scoring._preimage import Preimage

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import DensityMatrix

Estimator = TypeVar("Estimator", bound="FilterEstimator")


def gives_no_rows(method: str, feature_map: FeatureMap) -> str | None:
    """Why this map's states cannot be turned back into rows, if they cannot."""
    name = type(feature_map).__name__
    if not feature_map._has_features:
        problem = f"this {name} takes states or overlaps, and has no features to return to"
    elif feature_map._streams and not isinstance(feature_map, LinearMap):
        problem = (
            f"{name} keeps no training rows to interpolate. Those maps have twins that do: "
            "KernelMap('cosine') for the amplitude map, and OverlapMap(circuit) for a circuit"
        )
    elif feature_map._runs_circuits and getattr(feature_map, "n_landmarks", None):
        problem = f"this {name} would have to measure its landmarks again. Leave n_landmarks=None"
    else:
        return None
    return f"{method} needs feature_map='linear' or a kernel of classical rows, but {problem}."


class FilterEstimator(SoftEstimator):
    _fitted_privately = (*SoftEstimator._fitted_privately, "_model", "_stream")
    _needs_a_refit: tuple[str, ...] = ("feature_map", "center", "backend", "missing")
    _model: Model
    _imputer: Imputer | None

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _keep(self, model: Model, setup: Setup) -> None:
        """Store a model that has its ladder, and name its results."""
        soft, variance = model.filter, model.reduced.total_variance
        self._adopt(setup)
        self._model = model
        self.temperature_ = soft.temperature
        self.chemical_potential_ = float(soft.threshold.values[0])
        if soft.multiplier is not None:
            self.multiplier_ = soft.multiplier
        self.soft_rank_ = soft.soft_rank
        self.retained_variance_ratio_ = min(soft.retained_variance / variance, 1.0)
        self.total_variance_ = variance
        self.n_components_ = model.n_components
        if model.ladder is not None:
            self.thresholds_ = model.ladder.thresholds.values
            self.explained_variance_ = model.ladder.variances[:-1].copy()
            self.explained_variance_ratio_ = self.explained_variance_ / variance
        self.report_ = report_on([model], setup)

    @property
    def _row_bytes(self) -> Callable[[Rows], int]:
        return self._model.row_bytes

    def _fitted_model(self) -> Model:
        if not hasattr(self, "_model"):
            waiting = "The rows streamed so far cannot support this %(name)s yet. Stream more."
            check_is_fitted(self, msg=waiting if hasattr(self, "_stream") else None)
        return self._model

    def _recalibrated(self: Estimator, params: dict[str, Any]) -> tuple[Estimator, Setup, Model]:
        """An estimator with these parameters and this one's columns, and the model for it."""
        model = self._fitted_model()
        if fixed := [name for name in params if name.split("__")[0] in self._needs_a_refit]:
            raise ValueError(
                f"recalibrate keeps the covariance, so it cannot change {fixed[0]}. Refit."
            )
        defaults: dict[str, Any] = {}
        if "n_components" in params:
            defaults["variance_target"] = None
        if "softness" in params:
            defaults["temperature"] = None
        elif self.objective != params.get("objective", self.objective):
            defaults["temperature"] = None  # T and Appendix C's T′ are in different units.
        elif self.objective == "max_variance":
            defaults["temperature"] = self.temperature_
        new = clone(self).set_params(**{**defaults, **params})
        setup = Setup.of(new)
        setup = Setup(self._feature_map, self._backend, self._center, setup.request, setup.context)
        for name in ("n_features_in_", "feature_names_in_", "_labels", "_stream"):
            if hasattr(self, name):
                setattr(new, name, copy.copy(getattr(self, name)))
        return new, setup, setup.calibrate(model.reduced, model.measurement).with_ladder()

    def principal_score(self, X: Any, normalize: bool = False) -> np.ndarray:
        """The energy that the filter keeps, ``s = ⟨z|M|z⟩``, for each centred state z.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        normalize : bool, default=False
            Divide by ``ν = ⟨z|z⟩``, which gives the probability ``Pr(q > μ)``. A row at the
            training mean gets 0.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        split = partial(_energies.split_energy, normalize=check_flag("normalize", normalize))
        return evaluate(self, X, lambda model, rows: split(model, rows)[:, 0])

    def residual(self, X: Any, normalize: bool = False) -> np.ndarray:
        """The energy that the filter rejects, ``ν - s``. Arguments are as in `principal_score`."""
        split = partial(_energies.split_energy, normalize=check_flag("normalize", normalize))
        return evaluate(self, X, lambda model, rows: split(model, rows)[:, 1])

    def energy_profile(self, X: Any, normalize: bool = False) -> np.ndarray:
        """The energy ``e_k = ⟨z|D_k|z⟩`` in each of the `n_components_` windows of the ladder.

        Arguments are as in `principal_score`. The result has one column for each window.
        """
        model, normalize = self._fitted_model(), check_flag("normalize", normalize)
        function = partial(_energies.energy_profile, normalize=normalize)
        return evaluate(self, X, function, (model.require_ladder().n_rungs,))

    def standard_error(self, X: Any, normalize: bool = False) -> np.ndarray:
        """The standard error of `principal_score` under shots, and 0 without them.

        It counts each row's own shots and those of the calibration, whose share is common to all
        rows and does not average out. Arguments are as in `principal_score`.
        """
        normalize = check_flag("normalize", normalize)
        return evaluate(self, X, partial(_energies.standard_error, normalize=normalize))

    def denoise(self, X: Any) -> Any:
        """The filtered rows ``m + M z``, of the shape of X.

        Under a kernel of classical rows, they are the approximate rows that have X's coordinates,
        as from `SoftQuantumPCA.inverse_transform`. Under `set_output`, a frame gives a frame.
        """
        model, function, size = self._fitted_model(), _features.denoise, None
        if reason := gives_no_rows("denoise", self._feature_map):
            raise ValueError(reason)
        if not model.reduced.space.encoder.is_linear:
            preimage = self._preimage("denoise")
            function, size = preimage.denoise, partial(preimage.row_bytes, model=model)
        shape, framing = (self.n_features_in_,), configured_framing(self, is_dask(X))
        return evaluate(self, X, function, shape, None, framing=framing, row_bytes=size)

    def explained_variance_curve(self, ranks: Any = None) -> np.ndarray:
        """The share of variance that each soft rank retains, from the calibration already made.

        Parameters
        ----------
        ranks : array-like of shape (n_ranks,), optional
            Soft ranks from 0 to d. The default is 1, 2, … up to the rank of the training states.
            Past the size limit they end at `n_components_`.

        Returns
        -------
        ndarray of shape (n_ranks,)
        """
        model = whole_model(self._fitted_model())
        model.require_ladder()
        reduced, measurement = model.reduced, model.measurement
        last = model.n_components if reduced.tail else reduced.rank
        ranks = np.arange(1, last + 1) if ranks is None else ranks
        ranks = np.asarray(ranks, dtype=float)
        if ranks.ndim != 1 or not ((ranks >= 0) & (ranks <= min(reduced.dimension, 1e300))).all():
            raise ValueError(f"ranks must be a list of numbers from 0 to d; got {ranks}.")
        if reduced.tail and (ranks > last).any():
            raise ValueError(f"{NOT_KEPT} For ranks above {last}, fit with a larger n_components.")
        rising, inverse = np.unique(ranks, return_inverse=True)
        response = measurement.response(quantiles(measurement, reduced, "rank", rising))
        shares = np.cumsum(measurement.variance_outcomes @ response[:-1]) / reduced.total_variance
        return np.clip(shares, 0, 1)[inverse]

    def to_circuit(self, x: Any = None) -> "QuantumCircuit":
        """The measurement circuit, for a circuit backend.

        Parameters
        ----------
        x : array-like of shape (n_features,), optional
            One row, whose centred state is the probe. The default is the maximally mixed probe
            that calibrates the rank.

        Returns
        -------
        QuantumCircuit
            Reading j from its ``position`` register means ``q = metadata["positions"][j]``. The
            mean of ``metadata["weights"][j]`` over the successful shots is the row's normalised
            score. The weights are near 1 where the filter keeps q and near 0 elsewhere. They
            interpolate μ between bins, and add the part of the row that the register leaves out.

            With ``readout="ancilla"`` a score takes many circuits, and this is the last cosine's
            or the longest walk's. The score is the sum of ``metadata["weights"]`` times 1, the
            cosines of ``metadata["times"]`` and their sines; or times 1 and the moments of
            ``metadata["steps"]``. For ``"reflections"`` those are the orders of
            `skqpca.circuits.reflection_test`, and the default probe is the covariance's.
        """
        model, vector = self._fitted_model(), None
        kept, inside = model.filter.response[:, 0], 1.0
        if x is not None:
            if self._feature_map._is_mixed:
                raise ValueError("A density matrix is measured as several circuits. Leave x=None.")
            row = self._one_row(x)
            probes = capped(self, lambda fitted: fitted._model.reduced.probes(row))
            vector = probes.vectors[0, 0]
        if vector is not None and not self._backend._loads_circuits:
            if (energy := np.vdot(vector, vector).real) <= model.reduced.zero_energy():
                raise ValueError("This row has no part along the training rows. Pass another row.")
            inside = energy / (energy + probes.outside[0])
        circuit = model.measurement.circuit(vector)
        weights = inside * kept[:-1] + (1 - inside) * kept[-1]
        circuit.metadata = {**circuit.metadata, **model.measurement.metadata(weights)}
        return circuit

    def postselected_state(self, x: Any = None, window: int | None = None) -> "DensityMatrix":
        """The state of the data register, given that the pointer fell above μ or in a window.

        It needs the exact backend, or Aer's compiled evolution without a noise model. Aer runs the
        circuit once more, on a finer grid, and reads its statevector.

        Parameters
        ----------
        x : array-like of shape (n_features,), optional
            One row, whose centred state is the probe. The default is the maximally mixed probe,
            which leaves ``M / Tr M`` for the tail and ``D_k`` for a window.
        window : int, optional
            A window of the ladder, from 1 to `n_components_`. The default is the filter's tail.

        Returns
        -------
        qiskit.quantum_info.DensityMatrix of dimension d
        """
        from qiskit.quantum_info import DensityMatrix

        model = self._fitted_model()
        edges = np.concatenate([[np.inf], model.require_ladder().thresholds.values])
        if window is None:
            lower, upper = self.chemical_potential_, np.inf
        elif check_integer("window", window) < len(edges):
            lower, upper = edges[window], edges[window - 1]
        else:
            raise ValueError(
                f"window must be at most n_components_={len(edges) - 1}; got {window}."
            )
        if lower == upper:
            raise ValueError("The window is empty at this rank and temperature. Choose another.")
        row = None if x is None else self._one_row(x)
        return DensityMatrix(
            postselected_state(whole_model(model), row, float(lower), float(upper))
        )

    def _found(self, name: str) -> Components:
        model, components = self._fitted_model(), getattr(self, "_components", None)
        if isinstance(components, Components):
            return components
        if components is not None:
            problem = "a model stored by 0.1.0 keeps coordinates that are not orthonormal. Refit it"
        elif model.ladder is None:
            problem = "this filter does not favour large eigenvalues. Retain more variance"
        elif not model.measurement.is_linear:
            problem = "they would take more circuits. Fit a transformer with output='coordinates'"
        else:
            return find_components(model)
        raise UnavailableError(f"{name} needs the components, but {problem}.")

    def _preimage(self, name: str) -> Preimage:
        """Kept beside the model's fields, so that it is built once and is never stored."""
        model = self._fitted_model()
        if "_preimage" not in vars(model):
            old = getattr(self, "_components", None)
            if isinstance(old, AnchoredCoordinates) and old.loadings is not None:
                components = Components(old.loadings, old.intercept, variances=np.empty(0))
            else:
                components = self._found(name)
            vars(model)["_preimage"] = Preimage(model, components)
        return vars(model)["_preimage"]

    def _one_row(self, x: Any) -> Rows:
        is_batch = not hasattr(x, "num_qubits") and np.ndim(x) == 2 + self._feature_map._is_mixed
        if self._feature_map._is_quantum_data and is_batch and np.shape(x)[1:] == (1,):
            is_batch = False  # A ket as a column.
        if hasattr(x, "to_frame") and hasattr(x, "iloc"):
            x, is_batch = x.to_frame().T, True
        rows = read_rows(self, self._feature_map, x if is_batch else [x], reset=False)
        if rows.shape[0] != 1:
            raise ValueError(f"x must be one row; got {rows.shape[0]}.")
        return rows if self._imputer is None else self._imputer.fill(rows)

    @property
    def _advice_on_nan(self) -> str | None:
        is_fitted = hasattr(self, "_imputer")
        if self._imputer is not None if is_fitted else self.missing == "impute":
            return None
        linear = "" if can_impute(self.feature_map) else " and the linear map"
        return f"Fit with missing='impute'{linear}, or impute or drop such values first."

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = isinstance(self.missing, str) and self.missing == "impute"
        return tags
