"""The subspace classifier."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from skqpca._caller import warn_caller
from skqpca._data._dask import is_dask
from skqpca._data._rows import Rows
from skqpca._data._sample import Sample
from skqpca.alarms._warnings import warn_of_dwarfing_column
from skqpca.calibration._model import Model
from skqpca.calibration._setup import Setup
from skqpca.covariance._covariance import NoVarianceError
from skqpca.estimators._applying import evaluate
from skqpca.estimators._base import SoftEstimator, report_on
from skqpca.estimators._compact import compact_copy
from skqpca.estimators._labels import fitted_labels
from skqpca.estimators._reading import read_sample
from skqpca.estimators._spending import costed
from skqpca.features._base import Encoder
from skqpca.scoring._classes import ClassModel, Odds, RareClasses, class_residuals, count_rows
from skqpca.scoring._compact import compact_model, compact_space


class SoftSubspaceClassifier(ClassifierMixin, SoftEstimator):
    """One soft filter for each class; the class with the smallest residual wins.

    The parameters apply to each class. For a class without variance, a single row included, the
    residual is the squared distance to its mean.

    Unless `n_components` is a given rank, a *rare* class also wins the rows that are nearest to its
    mean in feature space, except those that its filter clearly rejects. It is rare if it has
    under two thirds of the rows of the largest class, and fewer than 50, or than 10 for each of its
    components. Repeating or reweighting a whole class adds no rows to it.

    Parameters
    ----------
    n_components : int, float or "auto", default="auto"
        How many directions describe a class, or a share of its variance. ``"auto"`` is the rank
        at which hard PCA reaches 95%.
    temperature : float, optional
        T, the width of the cut, in units of variance. The default follows from `softness`.
    softness : float, default=0.4
        T over the logarithmic mean of the two eigenvalues between which hard PCA would cut.
    feature_map : str, QuantumCircuit or a map from `skqpca.features`, default="linear"
        What the PCA is done on: the rows themselves, or ``"amplitude"``, ``"angle"``, ``"zz"``,
        ``"coherent"`` (or ``"rbf"``), ``"statevector"``, ``"density_matrix"``, ``"overlap"`` or
        ``"precomputed"``.
    center : bool or "auto", default="auto"
        Subtract the mean state. ``"auto"`` centres classical data, and not quantum states.
    objective : {"max_variance", "min_rank"}, default="max_variance"
        ``"min_rank"`` takes the filter of least trace that retains a share or `variance_target`.
    variance_target : float, optional
        An absolute variance to retain. It replaces `n_components`.
    backend : {"exact", "aer"} or a backend from `skqpca.backends`, default="exact"
        How the filter is evaluated: in NumPy, or by circuits.
    memory : str, path or joblib.Memory, optional
        Where to cache the work that depends on neither T nor k, and Aer's run at each T.
    random_state : int or RandomState, optional
        Seeds shots, and the choice of landmarks.
    verbose : bool, default=False
        Show progress bars for backends that run many circuits.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels that have a row of positive weight.
    temperature_, chemical_potential_, soft_rank_ : ndarray of shape (n_classes,)
        T, μ and ``Tr M`` of each class. Without variance they are 0, infinity and 0.
    report_ : Bunch
        What ran, for all classes together.
    n_features_in_ : int
        The number of columns in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if these were all strings.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skqpca import SoftSubspaceClassifier
    >>> X, y = load_digits(return_X_y=True)
    >>> SoftSubspaceClassifier().fit(X[10:], y[10:]).predict(X[:4])
    array([0, 1, 2, 3])
    """

    _fitted_privately = (*SoftEstimator._fitted_privately, "_models", "_rare")
    _when_absent: ClassVar[dict[str, Any]] = {**SoftEstimator._when_absent, "_rare": None}

    def __init__(
        self,
        n_components: float | str = "auto",
        *,
        temperature: float | None = None,
        softness: float = 0.4,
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
        self.feature_map = feature_map
        self.center = center
        self.objective = objective
        self.variance_target = variance_target
        self.backend = backend
        self.memory = memory
        self.random_state = random_state
        self.verbose = verbose

    @costed
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "SoftSubspaceClassifier":
        """Calibrate a filter on the rows of each class.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
        """
        setup = Setup.of(self)
        with self._draft() as draft:
            sample = read_sample(draft, setup.feature_map, X, sample_weight, reset=True)
            labels = _read_labels(y, sample)
            draft.classes_ = np.unique(labels[sample.counts > 0])
            # One encoder for all, so that the residuals are distances in one space.
            encoder = setup.encoder(sample, self.random_state)
            draft._models = [
                _fit_class(setup, encoder, sample.take(np.flatnonzero(labels == label)), label)
                for label in draft.classes_
            ]
            draft._rare = None
            # A rank that the user gave is the same for all. Any other shrinks with a class's rows.
            if setup.request.kind != "rank" or self.n_components is None:
                counts = count_rows(sample, labels, draft.classes_)
                draft._rare = RareClasses.among(draft._models, counts, setup.center)
            if len(draft._models) > 1 and any(map(_keeps_everything, draft._models)):
                warn_caller(
                    f"n_components={self.n_components!r} keeps every dimension, so a class fits "
                    "any row exactly, and the model cannot tell the classes apart. Lower it."
                )
            filters = [model for model in draft._models if isinstance(model, Model)]
            for model in filters:
                warn_of_dwarfing_column(model, fitted_labels(draft), setup.request.kind != "rank")
            draft._adopt(setup)
            columns = np.array([_summary(model) for model in draft._models]).T.copy()
            draft.temperature_, draft.chemical_potential_, draft.soft_rank_ = columns
            draft.report_ = report_on(filters, setup)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Minus the residual of each class, of shape (n_samples, n_classes).

        With two classes it has shape (n_samples,): the first's residual minus the second's. A rare
        class's residual is lowered where the row is near its mean.
        """
        residuals = self._residuals()
        if len(self.classes_) == 2:
            return evaluate(self, X, lambda models, rows: np.subtract(*residuals(models, rows).T))
        return evaluate(self, X, lambda models, rows: -residuals(models, rows), self.classes_.shape)

    def predict(self, X: Any) -> np.ndarray:
        """The class with the smallest residual."""
        residuals, classes = self._residuals(), self.classes_
        return evaluate(
            self,
            X,
            lambda models, rows: classes[residuals(models, rows).argmin(1)],
            (),
            classes.dtype,
        )

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class, of shape (n_samples, n_classes).

        It falls as a power of the residual, so `predict` gives the likeliest class. All classes
        count as equally likely beforehand, whatever their sizes. It is too confident where classes
        overlap much; `sklearn.calibration.CalibratedClassifierCV` fits it to held-out rows.
        """
        residuals, odds = self._residuals(), Odds.of(self._models, self._rare)
        shape = (len(self.classes_),)
        return evaluate(
            self, X, lambda models, rows: odds.probabilities(residuals(models, rows)), shape
        )

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy of `predict`. Dask collections are computed."""
        labels = np.asarray(y) if is_dask(y) else y
        return float(
            accuracy_score(labels, np.asarray(self.predict(X)), sample_weight=sample_weight)
        )

    def compact(self) -> "SoftSubspaceClassifier":
        """A copy that gives the same results, to 1e-6, from the modes that the filters weigh.

        It holds no training row, except where a kernel needs them, or a class has only one.
        """
        # Uncentred, a rare class is also scored by distances to the classes' whole mixtures.
        models, all_modes = self._fitted_model(), self._rare is not None and not self._center
        smaller = [
            compact_model(m, all_modes=all_modes)[0] if isinstance(m, Model) else compact_space(m)
            for m in models
        ]
        return compact_copy(self, _models=smaller)

    def _fitted_model(self) -> list[ClassModel]:
        if not hasattr(self, "_models"):
            check_is_fitted(self)
        return self._models

    def _residuals(self) -> Callable[[list[ClassModel], Rows], np.ndarray]:
        check_is_fitted(self)
        rare = self._rare
        return lambda models, rows: class_residuals(models, rare, rows)

    def _row_bytes(self, rows: Rows) -> int:
        return max(model.row_bytes(rows) for model in self._models) + 48 * len(self._models)


def _read_labels(y: Any, sample: Sample) -> np.ndarray:
    if y is None:
        raise ValueError(
            "SoftSubspaceClassifier requires y to be passed, but the target y is None."
        )
    labels = column_or_1d(y, warn=True)
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError("Input y contains NaN or infinity. Drop the rows that have no label.")
    check_classification_targets(labels)
    if len(labels) != sample.n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: {sample.n_rows} in X and {len(labels)} in y."
        )
    return labels


def _fit_class(setup: Setup, encoder: Encoder, sample: Sample, label: Any) -> ClassModel:
    """The class's filter or, if it has no variance, the space that holds its mean."""
    try:
        return setup.calibrate(setup.reduce_whole(sample, encoder))
    except NoVarianceError as error:
        return error.space
    except ValueError as error:
        raise ValueError(f"Class {label}: {error}") from error


def _keeps_everything(model: ClassModel) -> bool:
    return isinstance(model, Model) and not model.filter.response[:, 1].any()


def _summary(model: ClassModel) -> tuple[float, float, float]:
    if not isinstance(model, Model):
        return 0.0, np.inf, 0.0
    return model.filter.temperature, model.filter.threshold.values[0], model.filter.soft_rank
