"""Cross-validation for detectors that learn from normal rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator, KFold
from sklearn.utils.validation import check_consistent_length, column_or_1d

from skqpca._checks import check_integer
from skqpca._labels import UNSTATED, find_anomalies

__all__ = ["NoveltySplit"]


class NoveltySplit(BaseCrossValidator):
    """K-fold splits whose training folds hold normal rows only.

    Each test fold gets its share of the normal rows and of the anomalies. If there are fewer
    anomalies than folds, every test fold gets them all.

    Parameters
    ----------
    n_splits : int, default=5
    anomaly_label : default=1
        The value of y that marks an anomaly. Every other value is normal. Labels of +1 and -1
        draw a warning unless it is given, since scikit-learn marks anomalies with -1.
    shuffle : bool, default=False
    random_state : int or RandomState, optional
        As in `KFold`.

    Examples
    --------
    >>> from skqpca.model_selection import NoveltySplit
    >>> y = [0, 0, 0, 0, 1, 1]
    >>> next(NoveltySplit(2).split(y, y))
    (array([2, 3]), array([0, 1, 4]))
    """

    def __init__(
        self,
        n_splits: int = 5,
        anomaly_label: Any = UNSTATED,
        *,
        shuffle: bool = False,
        random_state: Any = None,
    ) -> None:
        self.n_splits = check_integer("n_splits", n_splits, minimum=2)
        self.anomaly_label = anomaly_label
        self.shuffle = shuffle
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds."""
        return self.n_splits

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the training and test indices of each fold. `groups` is ignored."""
        if y is None:
            raise ValueError("NoveltySplit needs y to tell the anomalies. Pass the labels to fit.")
        check_consistent_length(X, y)
        is_anomaly = find_anomalies(column_or_1d(y), self.anomaly_label)
        normal, anomalies = np.flatnonzero(~is_anomaly), np.flatnonzero(is_anomaly)
        if len(anomalies) == 0 or len(normal) < self.n_splits:
            raise ValueError(
                f"y has {len(anomalies)} rows with anomaly_label={self.anomaly_label!r} and "
                f"{len(normal)} normal rows; NoveltySplit needs at least 1 and {self.n_splits}. "
                "Check anomaly_label, or lower n_splits."
            )
        folds = KFold(self.n_splits, shuffle=self.shuffle, random_state=self.random_state)
        shares = [anomalies] * self.n_splits
        if len(anomalies) >= self.n_splits:
            shares = [anomalies[test] for _, test in folds.split(anomalies)]
        for (train, test), share in zip(folds.split(normal), shares, strict=True):
            yield normal[train], np.sort(np.concatenate([normal[test], share]))
