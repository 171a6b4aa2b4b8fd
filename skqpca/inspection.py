"""P-values, contributions and events of a detector or monitor that ends a Pipeline.

A Pipeline passes on only scikit-learn's own methods. These functions take the rows through its
earlier steps, and put back the names and times that those steps drop. They also take a bare
estimator, or a search that has refitted its best one.
"""

from typing import Any

import numpy as np

from skqpca.estimators._monitor import SoftPCAMonitor
from skqpca.estimators._pipeline import DETECTORS, Chain
from skqpca.estimators._watch import with_index
from skqpca.series._frames import as_table, library_of, split_times, taken
from skqpca.series._runs import read_ages
from skqpca.series._times import check_times

__all__ = ["contributions", "events", "p_values"]


def p_values(estimator: Any, X: Any, *, groups: Any = None) -> Any:
    """For each row, the probability that a normal row is at least as extreme.

    Parameters
    ----------
    estimator : SoftPCAAnomalyDetector or SoftPCAMonitor, or a Pipeline that ends in one
    X : array-like of shape (n_samples, n_features)
        Rows as ``estimator.predict`` takes them.
    groups : array-like of shape (n_samples,), optional
        For a monitor: a new run starts wherever this label changes.

    Returns
    -------
    ndarray of shape (n_samples,), or a Series if a monitor is given a pandas frame

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skqpca import SoftPCAAnomalyDetector
    >>> X, y = load_wine(return_X_y=True)
    >>> pipeline = make_pipeline(StandardScaler(), SoftPCAAnomalyDetector()).fit(X[y == 0])
    >>> p_values(pipeline, X[[0, -1]]) < 0.05
    array([False,  True])
    """
    chain, rows, _ = _passed(estimator, X, groups, "p_values", DETECTORS)
    values = chain.final.p_values(rows, **chain.runs(groups))
    return with_index(values, X) if chain.is_monitor and _has_lost_labels(values, X) else values


def contributions(estimator: Any, X: Any, *, groups: Any = None) -> Any:
    """Each feature's part of each row's statistic. Arguments are as in `p_values`.

    Returns
    -------
    ndarray of shape (n_samples, n_features), or a frame like X if X is pandas or polars
        The features are those that reach the last step, named by the earlier steps'
        ``get_feature_names_out``. After a step that has none, this is an array.
    """
    chain, rows, names = _passed(estimator, X, groups, "contributions", DETECTORS)
    parts = chain.final.contributions(rows, **chain.runs(groups))
    if names is None or library_of(X) == "pyarrow" or not _has_lost_labels(parts, X):
        return parts
    if library_of(X) == "pandas":
        is_same = list(names) == [str(label) for label in X.columns]
        return type(X)(parts, index=X.index, columns=X.columns if is_same else names)
    return type(X)(parts, schema=list(names), orient="row")


def events(estimator: Any, X: Any, *, groups: Any = None) -> Any:
    """A monitor's alarms as episodes. Arguments are as in `p_values`.

    Returns
    -------
    frame like X if X is pandas, polars or Arrow, and otherwise a dict of arrays
        As `SoftPCAMonitor.events` gives it, with the times of X.
    """
    chain, rows, names = _passed(estimator, X, groups, "events", (SoftPCAMonitor,))
    found = chain.final.events(rows, groups)
    if rows is X or library_of(X) is None or len(rows) != len(X):
        return found
    found = {key: found[key] for key in ("start", "end", "kind", "sensor", "p_value")}
    if library_of(rows) != library_of(X):
        found = {key: np.asarray(values) for key, values in found.items()}
    if (times := split_times(X)[1]) is not None and split_times(rows)[1] is None:
        for edge in ("start", "end"):
            found[edge] = taken(times.source, np.asarray(found[edge]))
    if names is not None and library_of(rows) is None:
        found["sensor"] = np.asarray(names, dtype=str)[found["sensor"]]
    return as_table(found, library_of(X))


def _passed(
    estimator: Any, X: Any, groups: Any, caller: str, accepted: tuple[type, ...]
) -> tuple[Chain, Any, np.ndarray | None]:
    """The rows that reach the last step, with their names. Times that do not are checked here."""
    chain = Chain.of(estimator, caller, accepted)
    rows, names = chain.transform_with_names(X)
    if chain.is_monitor and chain.earlier and split_times(rows)[1] is None:
        check_times(split_times(X)[1], read_ages(groups, np.shape(X)[0]), None)
    return chain, rows, names


def _has_lost_labels(values: Any, X: Any) -> bool:
    return isinstance(values, np.ndarray) and library_of(X) is not None and len(values) == len(X)
