"""The state that `partial_fit` carries from batch to batch."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from skqpca._data._rows import Rows, dense, in_double
from skqpca._data._sample import Sample
from skqpca._limits import MAX_MATRIX_SIDE, describe_count
from skqpca._storage._format import stored
from skqpca.calibration._setup import Setup, map_class
from skqpca.covariance._moments import Moments, state_moments
from skqpca.covariance._routes import moments_behind
from skqpca.estimators._reading import read_sample
from skqpca.features._base import Encoder


def cannot_stream(estimator: Any) -> str | None:
    if (kind := map_class(estimator.feature_map))._streams:
        return None
    return (
        "partial_fit merges moments, which the angle and coherent maps do not keep; "
        f"{kind.__name__} works from the rows themselves. Call fit: with "
        "CoherentMap(n_landmarks=...) it is linear in the rows."
    )


@stored("stream")
@dataclass(frozen=True)
class Stream:
    """The latest rows, which only a detector keeps, and the moments of all before them.

    `fitted_weight` is that of the rows that a `fit` saw before the stream began.
    """

    encoder: Encoder
    older: Moments | None = None
    rows: Rows | None = None
    weights: np.ndarray | None = None
    fitted_weight: float = 0.0

    @property
    def recent(self) -> Sample:
        return Sample(self.rows, self.weights)

    def moments(self) -> Moments:
        moments = self.older if self.rows is None else self._aged(self.recent)
        assert moments is not None
        return moments

    def extended(self, batch: Sample, window: int) -> "Stream":
        """The stream after this batch, with at most `window` rows kept."""
        batch, stream = batch.positive(), self
        cut = max(batch.n_rows - window, 0)
        if cut:
            stream = replace(self, older=self._aged(batch.take(slice(0, cut))))
        if window == 0:
            return stream
        batch = batch.take(slice(cut, None)).in_memory()
        blocks = [batch] if self.rows is None else [self.recent, batch]
        if all(sparse.issparse(block.rows) for block in blocks):
            rows = sparse.csr_array(sparse.vstack([block.rows for block in blocks], format="csr"))
        else:
            rows = np.concatenate([dense(block.rows) for block in blocks])
        kept = Sample(in_double(rows), np.concatenate([block.counts for block in blocks]))
        if kept.n_rows > window:
            stream = replace(stream, older=stream._aged(kept.take(slice(0, -window))))
            kept = kept.take(slice(-window, None))
        return replace(stream, rows=kept.rows.copy(), weights=kept.counts.copy())

    def _aged(self, sample: Sample) -> Moments:
        moments = state_moments(sample, self.encoder)
        return moments if self.older is None else self.older.merge(moments)


def extend_stream(draft: Any, setup: Setup, X: Any, sample_weight: Any, window: int) -> Stream:
    """Add a batch to the draft's stream, which may continue from a `fit`."""
    is_first = not hasattr(draft, "_feature_map")
    if not is_first and (type(draft._feature_map), draft._center) != (
        type(setup.feature_map),
        setup.center,
    ):
        raise ValueError("feature_map or center has changed since the first batch. Call fit.")
    batch = read_sample(draft, setup.feature_map, X, sample_weight, reset=is_first)
    if hasattr(draft, "_stream"):
        stream = draft._stream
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
        older = moments_behind(reduced) if reduced else None
        stream = Stream(encoder, older, fitted_weight=older.weight if older else 0.0)
    draft._forget(but=("n_features_in_", "feature_names_in_"))
    draft._adopt(setup)
    draft._stream = stream.extended(batch, window)
    return draft._stream
