"""Any kernel as a feature map."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import kernel_metrics, pairwise_kernels

from skqpca._checks import check_positive, is_number
from skqpca._data._rows import Rows, dense, in_double, row_keys
from skqpca._data._sample import Sample
from skqpca._storage._connection import warn_of_sampler_in
from skqpca._storage._format import stored
from skqpca.features._base import (
    CostlyEncoder,
    Encoder,
    FeatureMap,
    landmark_draw,
    places_among,
)

_UNIT = ("rbf", "laplacian", "chi2")


@stored("KernelMap")
class KernelMap(FeatureMap):
    """Kernel PCA with any kernel. ``"precomputed"`` stands for ``KernelMap("precomputed")``.

    d is the number of distinct training rows (or landmarks), less one when centred. An indefinite
    kernel keeps its positive part, with a warning if the rest is over 1% of that.

    Parameters
    ----------
    kernel : str, callable or object with ``evaluate``, default="rbf"
        A name that `sklearn.metrics.pairwise_kernels` knows; a function ``k(X, Y)`` that returns
        the whole matrix; or an object whose ``evaluate(X, Y)`` does, such as a kernel of Qiskit
        Machine Learning. With ``"precomputed"``, X is the kernel between its rows and the training
        rows. That lacks ``k(z, z)``, so scores need a training kernel whose diagonal is all 1.
    gamma : float, optional
        For the named kernels that have one. The default is ``1 / n_features``.
    degree : float, default=3
        For ``"poly"``.
    coef0 : float, default=1
        For ``"poly"`` and ``"sigmoid"``.
    kernel_params : dict, optional
        Further keyword arguments of the kernel.
    n_landmarks : int, optional
        As in `CoherentMap`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skqpca import SoftQuantumPCA
    >>> model = SoftQuantumPCA(2, feature_map=KernelMap("poly", degree=2))
    >>> model.fit_transform(load_iris().data)[:1].round(2)
    array([[-8.36,  1.08]])
    """

    _streams = False

    def __init__(
        self,
        kernel: Any = "rbf",
        *,
        gamma: float | None = None,
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        n_landmarks: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.kernel_params = kernel_params
        self.n_landmarks = n_landmarks

    @property
    def _is_pairwise(self) -> bool:  # type: ignore[override]
        return isinstance(self.kernel, str) and self.kernel == "precomputed"

    def _stored_params(self) -> dict[str, Any]:
        warn_of_sampler_in(self.kernel)
        return super()._stored_params()

    def __getstate__(self) -> dict[str, Any]:
        warn_of_sampler_in(self.kernel)
        return dict(super().__getstate__())

    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        kernel, draw = self.kernel, landmark_draw(self.n_landmarks, random_state)
        if not (self.kernel_params is None or isinstance(self.kernel_params, dict)):
            raise ValueError(f"kernel_params must be a dict or None; got {self.kernel_params!r}.")
        params = dict(self.kernel_params or {})
        if self._is_pairwise:
            return PrecomputedEncoder.of(sample.in_memory().rows, draw)
        if callable(getattr(kernel, "evaluate", kernel)):
            return CustomKernelEncoder(kernel, params, draw)
        if not (isinstance(kernel, str) and kernel in kernel_metrics()):
            raise ValueError(
                f"kernel must be one of {', '.join(map(repr, kernel_metrics()))}, 'precomputed', "
                f"a function k(X, Y) or an object with evaluate(X, Y); got {kernel!r}."
            )
        if not is_number(self.coef0):
            raise ValueError(f"coef0 must be a finite number; got {self.coef0!r}.")
        gamma = 1 / sample.width if self.gamma is None else check_positive("gamma", self.gamma)
        degree = check_positive("degree", self.degree)
        named = {"gamma": gamma, "degree": degree, "coef0": float(self.coef0)}
        return NamedKernelEncoder(kernel, named | params, draw)


class _KernelEncoder(Encoder):
    has_states, has_overlaps, is_definite = False, True, False
    draw: tuple[int, int] | None

    @property
    def dimension(self) -> None:
        return None

    @property
    def landmarks(self) -> tuple[int, int] | None:
        return self.draw


@stored("named_kernel_encoder")
@dataclass(frozen=True)
class NamedKernelEncoder(_KernelEncoder):
    name: str
    params: dict[str, Any]
    draw: tuple[int, int] | None

    @property
    def is_definite(self) -> bool:  # type: ignore[override]
        if self.name in ("poly", "polynomial"):
            return self.params["coef0"] >= 0 and self.params["degree"] % 1 == 0
        return self.name in (*_UNIT, "linear", "cosine")

    def overlaps(self, rows: Rows, others: Rows) -> np.ndarray:
        # The chi-squared kernels take only dense rows that they could write to.
        pair = [in_double(r) if "chi2" not in self.name else 1.0 * dense(r) for r in (rows, others)]
        with np.errstate(over="ignore", invalid="ignore"):
            values = pairwise_kernels(*pair, self.name, filter_params=True, **self.params)
        return _checked(values, rows, others)

    def norms(self, rows: Rows) -> np.ndarray:
        if self.name in _UNIT:
            return super().norms(rows)
        blocks = (rows[start : start + 128] for start in range(0, rows.shape[0], 128))
        return np.concatenate([self.overlaps(block, block).diagonal() for block in blocks])


@stored("custom_kernel_encoder")
@dataclass(frozen=True)
class CustomKernelEncoder(CostlyEncoder, _KernelEncoder):
    kernel: Any
    params: dict[str, Any]
    draw: tuple[int, int] | None

    def evaluate(self, rows: Rows, others: Rows) -> np.ndarray:
        function = getattr(self.kernel, "evaluate", self.kernel)
        values = function(in_double(rows).copy(), in_double(others).copy(), **self.params)
        return _checked(values, rows, others)

    def norms(self, rows: Rows) -> np.ndarray:
        # One row at a time, since each entry of a block may cost a circuit.
        singles = (rows[index : index + 1] for index in range(rows.shape[0]))
        return np.array([self.overlaps(row, row).item() for row in singles])


@stored("precomputed_encoder")
@dataclass(frozen=True)
class PrecomputedEncoder(_KernelEncoder):
    """A row holds its overlaps itself. The training rows' `keys` name the columns."""

    keys: np.ndarray
    diagonal: np.ndarray
    draw: tuple[int, int] | None
    has_features = False

    @classmethod
    def of(cls, gram: Rows, draw: tuple[int, int] | None) -> "PrecomputedEncoder":
        if gram.shape[0] != gram.shape[1]:
            raise ValueError(
                f"A precomputed kernel must be square at fit; got shape {gram.shape}. Pass the "
                "kernel between the training rows."
            )
        return cls(row_keys(gram), gram.diagonal().astype(float), draw)

    @cached_property
    def _is_unit(self) -> bool:
        return bool(np.abs(self.diagonal - 1).max() <= 1e-6)

    def overlaps(self, rows: Rows, others: Rows) -> np.ndarray:
        return np.array(dense(rows[:, self.shortened(others)]), dtype=float)

    def shortened(self, others: Rows) -> Rows:
        """The numbers of their columns."""
        return others if others.ndim == 1 else places_among(self.keys, row_keys(others))

    def norms(self, rows: Rows) -> np.ndarray:
        if self._is_unit:
            return super().norms(rows)
        if (places := places_among(self.keys, row_keys(rows))) is None:
            raise ValueError(
                "Scores and residuals need k(z, z) of each new row, which a precomputed kernel "
                "lacks. It is taken as 1 only if the training kernel's diagonal is all 1. Divide "
                "k(x, y) by sqrt(k(x, x) k(y, y)), or pass the rows with KernelMap(kernel)."
            )
        return self.diagonal[places]


def _checked(values: Any, rows: Rows, others: Rows) -> np.ndarray:
    values, shape = np.asarray(dense(values)), (rows.shape[0], others.shape[0])
    if values.shape != shape:
        raise ValueError(
            f"kernel(X, Y) must return the whole matrix, of shape {shape}; got {values.shape}. "
            "For a function f of two single rows, pass "
            "functools.partial(sklearn.metrics.pairwise_kernels, metric=f)."
        )
    if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
        raise ValueError(
            "The kernel's values must be real and finite. Rescale the features or correct the "
            "kernel; for complex overlaps of circuits, use OverlapMap."
        )
    return values.astype(float)
