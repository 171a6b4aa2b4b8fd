"""The state that `partial_fit` carries from batch to batch."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skqpca._data._rows import Rows, in_double
from skqpca._data._sample import Sample
from skqpca._limits import MAX_MATRIX_SIDE, describe_count
from skqpca._storage._format import stored
from skqpca.alarms._fingerprints import RowFingerprints
from skqpca.alarms._subsampling import spread, stacked
from skqpca.calibration._setup import Setup, map_class
from skqpca.covariance._routes import summary_behind
from skqpca.covariance._summary import Summary, state_summary
from skqpca.estimators._reading import read_sample
from skqpca.features._base import Encoder

_CHANGED = "feature_map or center has changed since the first batch. Call fit."
_ROWS_COMPARED = 4


def cannot_stream(estimator: Any) -> str | None:
    # A detector's parameters, and what they were when it was fitted.
    if getattr(estimator, "trim", None) or getattr(estimator, "_trim", None):
        return "trim ranks each row among all, and partial_fit does not keep them. Call fit."
    if getattr(estimator, "missing", None) == "impute" or getattr(estimator, "_imputer", None):
        return (
            "missing='impute' passes over all rows several times, and partial_fit does not keep "
            "them. Call fit."
        )
    if (kind := map_class(estimator.feature_map))._streams:
        return None
    return (
        "partial_fit merges means and covariances, which kernels such as the angle and coherent "
        f"maps lack; {kind.__name__} works from the rows themselves. Call fit: with "
        "CoherentMap(n_landmarks=...) it is linear in the rows."
    )


@stored("stream", fitted_rows="fitted_weight")
@dataclass(frozen=True)
class Stream:
    """The latest rows, which only a detector keeps, and the summary of all before them.

    `fitted_rows` counts the rows that a `fit` saw before the stream began. A detector also keeps
    `older_rows`, by which it knows the rows behind `older` again.
    """

    encoder: Encoder
    older: Summary | None = None
    rows: Rows | None = None
    weights: np.ndarray | None = None
    fitted_rows: float = 0.0
    older_rows: RowFingerprints | None = None

    @property
    def recent(self) -> Sample:
        return Sample(self.rows, self.weights)

    def summary(self) -> Summary:
        summary = self.older if self.rows is None else self._aged(self.recent)
        assert summary is not None
        return summary

    @property
    def past(self) -> tuple[Summary, RowFingerprints] | None:
        """What is left of the rows before the latest."""
        unknown = RowFingerprints(np.empty((0, 3)), is_weighted=False)
        return None if self.older is None else (self.older, self.older_rows or unknown)

    def fingerprints(self) -> RowFingerprints:
        """Those of all rows so far."""
        return self._known(self.recent)

    def extended(self, batch: Sample, window: int) -> "Stream":
        """The stream after this batch, with at most `window` rows kept."""
        batch, stream = batch.positive(), self
        if window == 0:
            return replace(self, older=self._aged(batch))
        if cut := max(batch.n_rows - window, 0):
            stream = self._after(batch.take(slice(0, cut)))
        batch = batch.take(slice(cut, None)).in_memory()
        kept = stacked([batch] if self.rows is None else [self.recent, batch])
        if kept.n_rows > window:
            stream = stream._after(kept.take(slice(0, -window)))
            kept = kept.take(slice(-window, None))
        return replace(stream, rows=in_double(kept.rows).copy(), weights=kept.counts.copy())

    def _after(self, leaving: Sample) -> "Stream":
        return replace(self, older=self._aged(leaving), older_rows=self._known(leaving))

    def _known(self, sample: Sample) -> RowFingerprints:
        latest = RowFingerprints.of(sample)
        return latest if self.past is None else self.past[1].merge(latest)

    def _aged(self, sample: Sample) -> Summary:
        summary = state_summary(sample, self.encoder)
        return summary if self.older is None else self.older.merge(summary)


def extend_stream(draft: Any, setup: Setup, X: Any, sample_weight: Any, window: int) -> Stream:
    """Add a batch to the draft's stream, which may continue from a `fit`."""
    is_first = not hasattr(draft, "_feature_map")
    if not is_first and (type(draft._feature_map), draft._center) != (
        type(setup.feature_map),
        setup.center,
    ):
        raise ValueError(_CHANGED)
    batch = read_sample(draft, setup.feature_map, X, sample_weight, reset=is_first)
    if hasattr(draft, "_stream"):
        stream = draft._stream
        if stream.older and stream.older_rows is None and hasattr(draft, "_sketch"):
            # Format 1 kept one set of fingerprints for the older and the latest rows.
            stream = replace(stream, older_rows=draft._sketch.without(stream.recent))
    else:
        reduced = None if is_first else draft._model.reduced
        encoder = reduced.space.encoder if reduced else setup.encoder(batch, None)
        assert encoder.dimension is not None
        if encoder.dimension > MAX_MATRIX_SIDE:
            raise ValueError(
                f"partial_fit keeps a d × d covariance, and d is past the limit of "
                f"{MAX_MATRIX_SIDE:,}: it is {describe_count(encoder.dimension)}. Call fit, or "
                "reduce the features."
            )
        stream = Stream(encoder, summary_behind(reduced) if reduced else None)
        if stream.older and (seen := getattr(draft, "_sketch", None)):
            n_rows = seen.n_rows or max(stream.older.weight, len(seen.points))
            stream = replace(stream, fitted_rows=n_rows, older_rows=seen)
    if not is_first:
        _check_same_states(stream.encoder, setup, batch)
    draft._forget(but=("n_features_in_", "feature_names_in_"))
    draft._adopt(setup)
    draft._stream = stream.extended(batch, window)
    return draft._stream


def _check_same_states(earlier: Encoder, setup: Setup, batch: Sample) -> None:
    """Refuse a map whose parameters have changed.

    It compares states, since a circuit that is built again is not equal to the first in Qiskit.
    """
    if not setup.feature_map.get_params():
        return
    rows = batch.take(spread(batch.n_rows, _ROWS_COMPARED)).in_memory().rows
    before, now = earlier.states(rows), setup.feature_map._encoder(batch, None).states(rows)
    if before.shape != now.shape or not np.allclose(before, now, rtol=0, atol=1e-9):
        raise ValueError(_CHANGED)
