"""The transformer."""

from contextlib import suppress
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags

from skqpca._caller import warn_caller
from skqpca._checks import check_choice, check_flag
from skqpca._data._dask import is_dask
from skqpca._data._rows import Rows, row_keys
from skqpca._data._sample import Sample
from skqpca.alarms._cleaning import Cleaning
from skqpca.alarms._warnings import warn_of_dwarfing_column
from skqpca.calibration._model import Model
from skqpca.calibration._setup import Setup, as_map
from skqpca.covariance._covariance import TooFewRowsError
from skqpca.covariance._spaces import KernelSpace
from skqpca.estimators._applying import apply_to, evaluate
from skqpca.estimators._availability import available_unless
from skqpca.estimators._compact import compact_copy, require_full_model
from skqpca.estimators._filter_estimator import FilterEstimator, gives_no_rows
from skqpca.estimators._labels import configured_framing, fitted_labels
from skqpca.estimators._pca_attributes import PCAAttributes
from skqpca.estimators._reading import coordinate_reader, read_weights, sample_to_fit
from skqpca.estimators._spending import costed
from skqpca.estimators._streaming import cannot_stream, extend_stream
from skqpca.scoring import _energies, _features
from skqpca.scoring._compact import compact_model
from skqpca.scoring._components import Components, as_real_columns, find_components
from skqpca.scoring._format_1_coordinates import AnchoredCoordinates
from skqpca.scoring._likelihood import log_likelihood

_OUTPUTS = ("coordinates", "profile", "normalized_profile", "scores")


def _cannot_invert(model: "SoftQuantumPCA") -> str | None:
    """Going by what was fitted, or before that by the parameters."""
    feature_map = as_map(getattr(model, "_feature_map", model.feature_map))
    if reason := gives_no_rows("inverse_transform", feature_map):
        return reason
    if (output := getattr(model, "_output", model.output)) != "coordinates":
        return (
            f"output={output!r} holds energies, which have lost their signs. Use "
            "output='coordinates', or denoise(X)."
        )
    return None


def _coordinates(
    components: Components | AnchoredCoordinates, model: Model, rows: Rows
) -> np.ndarray:
    return as_real_columns(model, components.coordinates(model, rows))


class SoftQuantumPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, PCAAttributes):
    """PCA with the Fermi–Dirac filter ``M = 1 / (1 + exp((μ - C) / T))`` in place of a top-k cut.

    Parameters
    ----------
    n_components : int, float, "auto" or None, default=0.95
        An int, or a float above 1, is the soft rank ``Tr M``, at most d. A float in (0, 1) is the
        share of variance to retain. ``"auto"`` is the whole rank at which hard PCA reaches 95%,
        at most d - 1. None is min(N, d).
    temperature : float, optional
        T, in units of variance. The default follows from `softness`.
    softness : float, default=0.02
        T over the logarithmic mean of the two eigenvalues between which hard PCA would cut.
    output : {"coordinates", "profile", "normalized_profile", "scores"}, default="coordinates"
        What `transform` gives: coordinates along `components_`, which tend to PCA's as T falls
        (for complex states, K real and then K imaginary columns); `energy_profile`, plain or
        normalised; or the two columns `principal_score` and `residual`.
    whiten : bool, default=False
        Scale each coordinate to unit variance, with ddof = 1, or to 0 if it has none. The two
        columns of a complex coordinate share that variance. Uncentred, it is taken about zero.
    missing : {"raise", "impute"}, default="raise"
        ``"impute"`` lets NaN through, under the linear map. A gap takes its conditional mean,
        given the row's other cells.
    feature_map : str, QuantumCircuit or a map from `skqpca.features`, default="linear"
        ``"linear"``, ``"amplitude"``, ``"angle"``, ``"zz"``, ``"coherent"`` (or ``"rbf"``),
        ``"statevector"``, ``"density_matrix"``, ``"overlap"`` or ``"precomputed"``.
    center : bool or "auto", default="auto"
        Subtract the mean state. ``"auto"`` centres classical data, and not quantum states.
    objective : {"max_variance", "min_rank"}, default="max_variance"
        ``"min_rank"`` takes the filter of least trace that retains a share or `variance_target`.
        Its dimensionless T′ is `temperature`, or else `softness`.
    variance_target : float, optional
        An absolute variance to retain. It replaces `n_components`.
    backend : {"exact", "aer"} or a backend from `skqpca.backends`, default="exact"
        How the filter is evaluated.
    memory : str, path or joblib.Memory, optional
        Where to cache the work that depends on neither T nor k, and Aer's run at each T.
    random_state : int or RandomState, optional
        Seeds shots, and the choice of landmarks.
    verbose : bool, default=False
        Show progress bars for backends that run many circuits.

    Attributes
    ----------
    temperature_, chemical_potential_ : float
        The width T of the cut, and the variance μ at which it lies.
    soft_rank_ : float
        ``Tr M``, the sum of the directions' weights.
    retained_variance_ratio_, total_variance_ : float
        ``Tr(C M) / Tr C``, and ``Tr C``. C is normalised by N, not by N - 1.
    n_components_ : int
        K: a whole `n_components`, or else the soft rank rounded up, at most the data's rank.
    thresholds_ : ndarray of shape (n_components_,)
        The ladder: the μ of each whole rank up to K.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components_,)
        The variance in each window of the ladder, and its share.
    multiplier_ : float
        Only for ``objective="min_rank"``: λ, with ``temperature_ = T′ / λ`` and
        ``chemical_potential_ = 1 / λ``. Unless λ > 0, there is no ladder.
    report_ : Bunch
        What ran: ``backend``, ``qubits``, ``circuits``, ``shots``, the ``error_bound`` on a
        normalised score, and the backend's own sizes.
    components_ : ndarray of shape (n_components_, d)
        The orthonormal directions, as rows. A kernel has none.
    mean_, singular_values_, noise_variance_ : ndarray, ndarray and float
        As in scikit-learn's `PCA`. For the linear map only.
    n_samples_ : int
        The number of training rows, with whole weights counted as copies.
    n_features_in_ : int
        The number of columns in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if these were all strings.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skqpca import SoftQuantumPCA
    >>> X = load_iris().data
    >>> model = SoftQuantumPCA(n_components=2).fit(X)
    >>> model.transform(X[:1]).round(2)
    array([[-2.68,  0.32]])
    """

    _fitted_privately = (
        *FilterEstimator._fitted_privately,
        "_output",
        "_components",
        "_is_single",
        "_imputer",
        "_n_features_out",
    )
    _when_absent: ClassVar[dict[str, Any]] = {"_is_single": False, "_imputer": None}
    _components: Components | AnchoredCoordinates

    def __init__(
        self,
        n_components: float | str | None = 0.95,
        *,
        temperature: float | None = None,
        softness: float = 0.02,
        output: str = "coordinates",
        whiten: bool = False,
        missing: str = "raise",
        feature_map: Any = "linear",
        center: bool | str = "auto",
        objective: str = "max_variance",
        variance_target: float | None = None,
        backend: Any = "exact",
        memory: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.temperature = temperature
        self.softness = softness
        self.output = output
        self.whiten = whiten
        self.missing = missing
        self.feature_map = feature_map
        self.center = center
        self.objective = objective
        self.variance_target = variance_target
        self.backend = backend
        self.memory = memory
        self.random_state = random_state
        self.verbose = verbose

    @costed
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "SoftQuantumPCA":
        """Estimate the covariance and calibrate the filter.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            Training rows, or quantum states as their feature map describes.
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            A whole weight acts as that many copies of the row.
        """
        self._fit(X, sample_weight)
        return self

    @costed
    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> np.ndarray:
        """`fit`, then `transform`, with the rows checked once."""
        is_overridden = (type(self).fit, type(self).transform) != _OWN_METHODS
        if is_overridden or is_dask(X):
            return super().fit_transform(X, y, **fit_params)
        sample = self._fit(X, **fit_params)
        reduced = self._model.reduced
        is_top_of_kernel = reduced.tail and isinstance(reduced.space, KernelSpace)
        if not (is_top_of_kernel and self._output == "coordinates" and sample.counts.all()):
            return self._transform(X, sample.rows)
        # The kernel costs as much as the whole fit, and these rows' coordinates are known.
        assert isinstance(self._components, Components)
        places = np.searchsorted(row_keys(reduced.space.anchor_rows), row_keys(sample.rows))
        values = self._components.of_anchors(self._model)[places]
        return values.astype(np.float32 if self._is_single else float, copy=False)

    def _fit(self, X: Any, sample_weight: Any = None) -> Sample:
        setup, cleaning = self._checked(Setup.of(self)), Cleaning.of(self)
        with (
            self._draft() as draft,
            sample_to_fit(draft, setup.feature_map, X, sample_weight) as sample,
        ):
            draft._is_single = sample.rows.dtype in (np.float32, np.complex64)
            encoder = setup.encoder(sample, self.random_state)
            source, draft._imputer = cleaning.imputed(sample, encoder)
            if draft._imputer is not None:
                draft._imputer.require_values(getattr(draft, "feature_names_in_", None))
            draft._finish(setup.fit(source, encoder, may_be_single=True), setup)
        return sample

    @available_unless(cannot_stream)
    @costed
    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "SoftQuantumPCA":
        """Add a batch of any size, to reach the filter that `fit` gives on all rows so far.

        Until the rows can support the target, it only accumulates. Not for kernels, nor with
        `missing`. Arguments are as in `fit`.
        """
        require_full_model(self, "partial_fit")
        setup = self._checked(Setup.of(self))
        Cleaning.of(self)
        with self._draft(keep_fit=True) as draft:
            stream = extend_stream(draft, setup, X, sample_weight, window=0)
            draft._is_single, draft._imputer = False, None
            with suppress(TooFewRowsError):  # The model stays unfitted, and says why when used.
                draft._finish(setup.fit(stream.summary(), stream.encoder), setup)
        return self

    @costed
    def recalibrate(self, X: Any = None, **params: Any) -> "SoftQuantumPCA":
        """A new fitted estimator for another k, share or T, from the same covariance.

        It keeps `temperature_` unless given `temperature` or `softness`, so a new k runs no
        calibration circuit.

        Parameters
        ----------
        X : ignored
        **params
            New values of any parameters but `feature_map`, `center`, `backend` and `missing`.
        """
        require_full_model(self, "recalibrate")
        new, setup, model = self._recalibrated(params)
        new._is_single, new._imputer = self._is_single, self._imputer
        new._finish(model, new._checked(setup))
        return new

    def compact(self) -> "SoftQuantumPCA":
        """A small copy that gives the same results, to 1e-6, from the modes that the filter weighs.

        It holds no training row, except where a kernel needs them. `recalibrate` and `partial_fit`
        need the full model, and so may what shows the whole spectrum.
        """
        small = compact_copy(
            self, _model=compact_model(self._fitted_model(), with_likelihood=True)[0]
        )
        found, encoder = vars(self).get("_components"), small._model.reduced.space.encoder
        if self._is_single and encoder.is_linear and isinstance(found, Components):
            small._components = found.in_single()
        return small

    def transform(self, X: Any) -> np.ndarray:
        """The columns that `output` names, in float32 if X is. Lazy if X is a Dask collection."""
        return self._transform(X)

    def _transform(self, X: Any, checked: Rows | None = None) -> np.ndarray:
        model, row_bytes = self._fitted_model(), None
        if self._output == "scores":
            function = partial(_energies.split_energy, normalize=False)
        elif self._output == "coordinates":
            model.require_ladder()
            function = partial(_coordinates, self._components)
            if isinstance(self._components, Components) and self._imputer is None:
                row_bytes = partial(self._components.row_bytes, model)
        else:
            model.require_ladder()
            normalize = self._output == "normalized_profile"
            function = partial(_energies.energy_profile, normalize=normalize)
        shape = (self._n_features_out,)
        if is_dask(X) and hasattr(X, "columns"):
            framing = configured_framing(self, True, self.get_feature_names_out())
            values = evaluate(self, X, function, shape, dtype=None, framing=framing)
            # Under `set_output`, scikit-learn would compute the result too, but drop its index.
            return values if framing is None else values.compute()
        return evaluate(self, X, function, shape, None, row_bytes=row_bytes, checked=checked)

    @available_unless(_cannot_invert)
    def inverse_transform(self, X: Any) -> Any:
        """The rows nearest the mean that have the coordinates X.

        Under a kernel of classical rows, no row need have them exactly. The result is then
        interpolated from the training rows, or landmarks, whose coordinates are nearest.
        Under `set_output`, a frame gives a frame, with the columns that `fit` saw.
        """
        model = self._fitted_model()
        model.require_ladder()
        width, labels = self.n_features_in_, fitted_labels(self)
        restore: Any
        if model.reduced.space.encoder.is_linear:
            matrix, mean = self._components.restoring_matrix(model), _features.mean_of(model)
            restore, row_bytes = (lambda values: values @ matrix + mean), (lambda _: 16 * width)
        else:
            restore = self._preimage("inverse_transform")
            row_bytes = restore.row_bytes
        return apply_to(
            X,
            coordinate_reader(X, self.get_feature_names_out()),
            restore,
            row_bytes,
            shape=(width,),
            dtype=None,
            framing=configured_framing(
                self, is_dask(X), range(width) if labels is None else labels
            ),
        )

    def score_samples(self, X: Any) -> np.ndarray:
        """A lower bound on each row's Gaussian log-likelihood, which is PCA's own as T falls."""
        return evaluate(self, X, log_likelihood)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The weighted mean of `score_samples`, by which a search without labels can choose k."""
        values = self.score_samples(X)
        if getattr(self, "_map_was_changed", False):
            warn_caller(
                "score is a likelihood of the states, so it compares only k and T under one "
                "feature map: it favours any map that packs the states closer. To search over "
                "feature_map, give the search labels and a later step, or a `scoring`."
            )
        if sample_weight is None:
            return float(values.mean())
        values = np.asarray(values)
        return float(np.average(values, weights=read_weights(sample_weight, len(values))))

    def set_params(self, **params: Any) -> "SoftQuantumPCA":
        """Set parameters. ``backend__shots`` and the like also reach into a string's object."""
        before = self.feature_map
        super().set_params(**params)
        # A search sets each candidate's parameters on a clone, and that is the only sign of one.
        is_other = self.feature_map is not before and repr(self.feature_map) != repr(before)
        if is_other or any(name.startswith("feature_map__") for name in params):
            self._map_was_changed = True
        return self

    def _checked(self, setup: Setup) -> Setup:
        if (
            check_choice("output", self.output, _OUTPUTS) == "coordinates"
            and setup.feature_map._is_mixed
        ):
            raise ValueError(
                "Density matrices have no amplitudes to give signed coordinates. Pass "
                "output='profile', 'normalized_profile' or 'scores'."
            )
        if self.output == "coordinates" and setup.backend._loads_circuits:
            raise ValueError(
                "evolution='reflections' forms no vector, so it gives no signed coordinates. Pass "
                "output='scores', 'profile' or 'normalized_profile'."
            )
        if check_flag("whiten", self.whiten) and self.output != "coordinates":
            raise ValueError(
                f"whiten scales coordinates, but output={self.output!r} gives energies. Put a "
                "StandardScaler after the transformer instead."
            )
        return setup

    def _finish(self, model: Model, setup: Setup) -> None:
        self._output = self.output
        self._n_features_out = 2 if self.output == "scores" else model.n_components
        if self.output == "coordinates" and model.ladder is not None:
            self._components = find_components(model, bool(self.whiten))
            self._n_features_out *= 1 + model.reduced.space.encoder.is_complex
        self._keep(model, setup)
        warn_of_dwarfing_column(model, fitted_labels(self), with_rest=False)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


_OWN_METHODS = SoftQuantumPCA.fit, SoftQuantumPCA.transform
