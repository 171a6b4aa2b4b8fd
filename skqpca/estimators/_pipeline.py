"""Finding the fitted estimator at the end of a Pipeline, and the rows and names that reach it."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skqpca.estimators._detector import SoftPCAAnomalyDetector
from skqpca.estimators._monitor import SoftPCAMonitor
from skqpca.estimators._transformer import SoftQuantumPCA
from skqpca.series._frames import split_times

FILTERS = (SoftQuantumPCA, SoftPCAAnomalyDetector)
DETECTORS = (SoftPCAAnomalyDetector, SoftPCAMonitor)


@dataclass(frozen=True)
class Chain:
    """A fitted estimator of this package, and the steps that come before it."""

    earlier: list[Any]
    final: Any

    @classmethod
    def of(cls, estimator: Any, caller: str, accepted: tuple[type, ...]) -> "Chain":
        *earlier, final = _steps(estimator) or [estimator]
        if not isinstance(final, accepted):
            names = " or ".join(kind.__name__ for kind in accepted)
            found = f"the class {final.__name__}" if isinstance(final, type) else None
            advice = ""
            if any(isinstance(step, accepted) for step in earlier):
                advice = " Slice off the later steps, as in pipeline[:-1]."
            raise TypeError(
                f"{caller} needs a fitted {names}, or a Pipeline that ends in one; got "
                f"{found or type(final).__name__}.{advice}"
            )
        check_is_fitted(final)
        if earlier and isinstance(final, DETECTORS):
            final = copy.copy(final)
            final._scaler = None  # Its rows will skip no scaler, however far out they lie.
        return cls(earlier, final)

    @property
    def is_monitor(self) -> bool:
        return isinstance(self.final, SoftPCAMonitor)

    def runs(self, groups: Any) -> dict[str, Any]:
        """`groups` as a keyword for the final estimator's scoring methods."""
        if groups is not None and not self.is_monitor:
            raise ValueError(
                "groups marks the runs of a SoftPCAMonitor, and a detector scores each row alone. "
                "Leave it out."
            )
        return {"groups": groups} if self.is_monitor else {}

    def transform(self, X: Any) -> Any:
        """X as the final estimator sees it."""
        for step in self.earlier:
            X = step.transform(X)
        return X

    def transform_with_names(self, X: Any) -> tuple[Any, np.ndarray | None]:
        """The same, with its columns' names: None if a step does not say what it puts out."""
        names = _columns(X)
        for step in self.earlier:
            X = step.transform(X)
            if hasattr(step, "get_feature_names_out"):
                names = step.get_feature_names_out(getattr(step, "feature_names_in_", names))
            else:
                names = _columns(X)
        if self.is_monitor and not self.earlier:
            names = _columns(split_times(X)[0])
        return X, getattr(self.final, "feature_names_in_", names)


def is_search(estimator: Any) -> bool:
    """Whether this is one of scikit-learn's searches, which have no public base class."""
    return all(hasattr(estimator, name) for name in ("estimator", "refit", "cv", "scoring"))


def _steps(estimator: Any) -> list[Any]:
    if isinstance(estimator, Pipeline):
        return [inner for _, step in estimator.steps for inner in _steps(step)]
    if isinstance(estimator, FrozenEstimator):
        return _steps(estimator.estimator)
    if is_search(estimator):
        advice = "This %(name)s has no best estimator. Fit it, with refit enabled."
        check_is_fitted(estimator, "best_estimator_", msg=advice)
        return _steps(estimator.best_estimator_)
    is_skipped = estimator is None or (isinstance(estimator, str) and estimator == "passthrough")
    return [] if is_skipped else [estimator]


def _columns(X: Any) -> np.ndarray | None:
    if not hasattr(X, "columns"):
        return None
    return np.array([str(name) for name in X.columns], dtype=object)
