"""The residuals of a kernel's fold without its eigenvectors, which nothing else would use."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from skqpca._data._sample import Sample
from skqpca.backends import ExactBackend
from skqpca.calibration._model import Model
from skqpca.calibration._setup import Setup
from skqpca.covariance._resolvent import FermiFractions
from skqpca.covariance._routes import build_covariance
from skqpca.covariance._spaces import KernelSpace
from skqpca.scoring._energies import per_unit_energy

_LEAST_ROWS = 500
# The error is about 1e-11 of a row's energy, so much smaller residuals would lose their digits.
_LEAST_REJECTED = 1e-3


@dataclass(frozen=True)
class KernelFolds:
    """Every fold keeps the model's μ and T, so one sum of fractions serves them all."""

    model: Model
    fractions: FermiFractions
    is_normalized: bool

    @classmethod
    def of(cls, model: Model, statistic: str, setup: Setup) -> "KernelFolds | None":
        """None where folds need their spectrum, or can get it sooner or from the cache."""
        reduced, soft = model.reduced, model.filter
        if not (
            isinstance(setup.backend, ExactBackend)
            and isinstance(reduced.space, KernelSpace)
            and reduced.is_gram
            and reduced.tail is None
            and len(reduced.space.weights) >= _LEAST_ROWS
            and statistic in ("residual", "normalized_residual")
            and soft.multiplier is None
            and soft.retained_variance <= (1 - _LEAST_REJECTED) * reduced.total_variance
            and not setup.context.memory.is_on
        ):
            return None
        # Unit states give no eigenvalue above 1.
        fractions = FermiFractions(soft.threshold.values[0], soft.temperature, largest=1.0)
        return cls(model, fractions, statistic != "residual") if fractions.is_accurate else None

    def values(self, training: Sample, held_out: Sample, center: bool) -> np.ndarray | None:
        """None if this fold has no variance, or no Gram matrix."""
        encoder, soft = self.model.reduced.space.encoder, self.model.filter
        covariance = build_covariance(training, encoder, center)
        space = covariance.space
        if not (isinstance(space, KernelSpace) and covariance.has_variance):
            return None
        if held_out.n_rows > len(space.weights):
            return None  # Their overlaps would take more memory than the Gram matrix.
        overlaps = encoder.overlaps(held_out.in_memory().rows, space.anchor_rows)
        energies = space.center(overlaps)
        overlaps *= np.sqrt(space.weights)
        # With k = √w ⟨z_i|z⟩ and G the Gram matrix, ⟨z|f(C)|z⟩ = f(0) ν + kᵀ (f(G) − f(0)) G⁻¹ k.
        rejected = energies * expit(soft.threshold.values[0] / soft.temperature)
        rejected = np.clip(
            rejected - self.fractions.forms(covariance.matrix, overlaps), 0, energies
        )
        return per_unit_energy(self.model, rejected, energies) if self.is_normalized else rejected
