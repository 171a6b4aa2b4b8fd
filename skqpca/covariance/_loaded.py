"""A covariance that is known only by the circuits that load its states."""

from dataclasses import dataclass

import numpy as np

from skqpca._data._rows import Rows, row_keys
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.covariance._covariance import TooFewRowsError
from skqpca.covariance._reduced import Probes, ReducedCovariance
from skqpca.covariance._spaces import KernelSpace
from skqpca.features._base import Encoder


@stored("loaded_covariance")
@dataclass(frozen=True)
class LoadedCovariance(ReducedCovariance):
    """It has no `operator`, and a probe holds its row's circuit in place of amplitudes.

    `rank` is the most that C can have. `total_variance` and `purity`, Tr C² / (Tr C)², are
    measured by a backend.
    """

    is_centered: bool = False
    purity: float = 1.0

    @classmethod
    def of(cls, sample: Sample, encoder: Encoder, center: bool) -> "LoadedCovariance":
        distinct, dimension = sample.positive().distinct().in_memory(), encoder.dimension
        assert dimension is not None
        if distinct.n_rows <= center:
            raise TooFewRowsError(
                "Centred, one circuit has no variance for evolution='reflections' to measure. "
                "Give circuits that differ, or center=False."
            )
        return cls(
            KernelSpace(encoder, distinct.rows, distinct.counts / distinct.counts.sum(), None),
            basis=None,
            offset=None,
            operator=np.empty((0, 0)),
            mean=None,
            dimension=dimension,
            rank=min(distinct.n_rows - center, dimension),
            total_variance=1.0,
            lost_variance=0.0,
            is_undersampled=True,
            is_gram=False,
            history=None,
            n_samples=sample.n_samples,
            is_centered=center,
        )

    @property
    def size(self) -> int:
        return self.rank

    def probes(self, rows: Rows, keyed: bool = False) -> Probes:
        states = np.array(self.space.encoder.bound(rows))  # type: ignore[attr-defined]
        return Probes(states[:, None, None], np.zeros(len(states)), row_keys(rows))
