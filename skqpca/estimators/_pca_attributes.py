"""The attributes and methods of scikit-learn's PCA, read off a fitted transformer."""

import numpy as np

from skqpca._data._rows import dense
from skqpca._limits import MAX_MATRIX_SIDE, MAX_STATE_BYTES, describe_count
from skqpca.calibration._model import Model
from skqpca.covariance._spaces import KernelSpace
from skqpca.estimators._availability import UnavailableError
from skqpca.estimators._filter_estimator import FilterEstimator
from skqpca.scoring._features import mean_of


class PCAAttributes(FilterEstimator):
    """Where one has no meaning, it raises an `AttributeError` that says why."""

    _is_single: bool

    @property
    def components_(self) -> np.ndarray:
        """The orthonormal directions as rows, of shape (n_components_, d).

        They are in single precision if X was. The coherent map has none.
        """
        reduced = self._fitted_model().reduced
        space, encoder = reduced.space, reduced.space.encoder
        if isinstance(space, KernelSpace) and (
            not encoder.has_states or 8 * reduced.dimension * len(space.weights) > MAX_STATE_BYTES
        ):
            raise UnavailableError(
                f"components_ needs explicit states, and under {type(self._feature_map).__name__} "
                "they are too long to write out. Use transform, or feature_map='linear'."
            )
        rows = self._found("components_").loadings.conj().T
        if isinstance(space, KernelSpace):
            states = dense(encoder.states(space.anchor_rows))
            rows = rows @ (states - (0 if space.mean_overlaps is None else space.weights @ states))
        single = np.complex64 if rows.dtype.kind == "c" else np.float32
        return rows.astype(single if self._is_single else rows.dtype, order="C")

    @property
    def mean_(self) -> np.ndarray:
        """The mean that `transform` subtracts: zero with ``center=False``. Linear map only."""
        return np.zeros(self.n_features_in_) + mean_of(self._linear_model("mean_"))

    @property
    def n_samples_(self) -> int:
        """The number of training rows, with whole weights counted as copies."""
        if (count := self._fitted_model().reduced.n_samples) is None:
            raise UnavailableError("A model stored by 0.1.0 has no n_samples_. Refit it.")
        return int(count)

    @property
    def singular_values_(self) -> np.ndarray:
        """The norm of each column of the training rows' coordinates. Linear map only."""
        self._linear_model("singular_values_")
        return np.sqrt(self._found("singular_values_").variances) * np.sqrt(self.n_samples_)

    @property
    def noise_variance_(self) -> float:
        """The mean variance, over N − 1, of the min(N, d) − K other directions. Linear map only."""
        return self._variances("noise_variance_")[1]

    def get_covariance(self) -> np.ndarray:
        """The (d, d) covariance of probabilistic PCA, over N − 1. For the linear map only."""
        variances, noise = self._variances("get_covariance")
        return self._matrix(np.maximum(variances, noise), noise)

    def get_precision(self) -> np.ndarray:
        """The inverse of `get_covariance`."""
        variances, noise = self._variances("get_precision")
        variances, has_rest = np.maximum(variances, noise), len(variances) < self.n_features_in_
        if not variances.all() or (has_rest and not noise):
            raise np.linalg.LinAlgError(
                "The covariance is singular, because the components hold all the variance of the "
                f"training rows. Lower n_components below their rank, {self._model.reduced.rank}."
            )
        return self._matrix(1 / variances, 1 / noise if has_rest else 0.0)

    def _matrix(self, along: np.ndarray, elsewhere: float) -> np.ndarray:
        if self.n_features_in_ > MAX_MATRIX_SIDE:
            raise ValueError(
                f"A matrix of {describe_count(self.n_features_in_)} rows is past the limit of "
                f"{MAX_MATRIX_SIDE:,}. Work with components_ and noise_variance_."
            )
        loadings = self._found("components_").loadings
        matrix = (loadings * (along - elsewhere)) @ loadings.T
        matrix[np.diag_indices_from(matrix)] += elsewhere
        return matrix

    def _variances(self, name: str) -> tuple[np.ndarray, float]:
        """Along each component, and on average along the other directions."""
        reduced, variances = self._linear_model(name).reduced, self._found(name).variances
        others = min(self.n_samples_, reduced.dimension) - len(variances)
        is_left = others > 0 and len(variances) < reduced.rank
        noise = max(reduced.total_variance - variances.sum(), 0.0) / others if is_left else 0.0
        return variances * reduced.bessel_factor, float(noise * reduced.bessel_factor)

    def _linear_model(self, name: str) -> Model:
        model = self._fitted_model()
        if not model.reduced.space.encoder.is_linear:
            raise UnavailableError(
                f"{name} needs feature_map='linear': under {type(self._feature_map).__name__}, "
                "PCA is done on states, and not on the features."
            )
        return model
