"""Which of a user's labels mark anomalies."""

from typing import Any

import numpy as np

from skqpca._caller import warn_caller


class Unstated(int):
    """A default that equals the number, but can be told from a caller who passes that number."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "Unstated":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return int, (int(self),)  # A stored model must name no private class.


UNSTATED = Unstated(1)


def find_anomalies(labels: np.ndarray, anomaly_label: Any) -> np.ndarray:
    is_anomaly = np.asarray(labels == anomaly_label)
    if isinstance(anomaly_label, Unstated) and (labels == -1).any():
        warn_caller(
            "y holds -1, which marks an anomaly in scikit-learn, but the rows labelled 1 are taken "
            "for the anomalies. If they are the normal ones, pass anomaly_label=-1 to both "
            "anomaly_scorer and NoveltySplit. Otherwise pass anomaly_label=1."
        )
    return is_anomaly
