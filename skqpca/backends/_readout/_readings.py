"""From the outcomes of Hadamard tests to moments: mitigation, extrapolation and shot noise."""

from dataclasses import dataclass

import numpy as np

from skqpca._storage._format import stored
from skqpca.backends._plan._ancilla import AncillaEvolution

# Dividing by less would only amplify noise.
_LEAST_DAMPING = 0.05
_LEAST_SIGNAL = 0.25


@stored("ancilla_readings")
@dataclass(frozen=True)
class Readings:
    """What some probes gave in each of an evolution's settings, and then in any references.

    Attributes
    ----------
    signs : (n_probes, n_tests)
        The mean sign of a shot, where a failed post-selection counts as 0.
    success : (n_probes,)
        The share of all its shots that passed post-selection.
    shots : (n_tests,), or None for probabilities
    """

    evolution: AncillaEvolution
    signs: np.ndarray
    success: np.ndarray
    shots: np.ndarray | None

    @property
    def _contrasts(self) -> np.ndarray:
        """The references' signs among the successes: 1 on perfect gates, and 0 for coin flips."""
        references = self.signs[:, self.evolution.n_circuits :]
        return references / np.maximum(self.success, 1e-300)[:, None]

    @property
    def damping(self) -> np.ndarray:
        """The factor by which noise has shrunk each setting's sign: (n_probes, n_settings)."""
        if not self._contrasts.size:
            return np.ones(self.signs.shape)
        logs = np.log(np.maximum(self._contrasts, _LEAST_DAMPING))
        return np.clip(np.exp(logs @ self.evolution.damping_powers.T), _LEAST_DAMPING, 1.5)

    @property
    def moments(self) -> np.ndarray:
        """The series' moments times the probability of success, which comes first."""
        weights = self.evolution.weights
        signs = self.signs[:, : self.evolution.n_circuits] / self.damping
        return np.column_stack(
            [self.success, weights @ signs.reshape(len(signs), len(weights), -1)]
        )

    @property
    def has_signal(self) -> bool:
        """Whether the outcomes can be told from coin flips."""
        if self._contrasts.size:
            references = self.signs[:, self.evolution.n_circuits :].mean(axis=1)
            return bool(references.sum() >= _LEAST_SIGNAL * self.success.sum())
        if self.shots is None or self.shots.max() * self.success.max() < 1000:
            return True
        return bool((self.signs**2 * self.shots > 20 * self.success[:, None]).any())

    def variances(self, coefficients: np.ndarray) -> np.ndarray:
        """That of each probe's `moments` times its row of coefficients, by the delta method."""
        if self.shots is None:
            return np.zeros(len(self.signs))
        evolution, success = self.evolution, self.success[:, None]
        slopes = np.hstack([w * coefficients[:, 1:] for w in evolution.weights]) / self.damping
        by_success = coefficients[:, :1]
        if self._contrasts.size:
            terms = slopes * self.signs[:, : evolution.n_circuits]
            by_log = -(terms @ evolution.damping_powers) / np.maximum(success, 1 / self.shots.sum())
            slopes = np.hstack([slopes, by_log / np.maximum(self._contrasts, _LEAST_DAMPING)])
            by_success = by_success - by_log.sum(axis=1, keepdims=True)
        # A shot adds slope × sign + share × success to its test's mean.
        shares = by_success * self.shots / self.shots.sum()
        mean = slopes * self.signs + shares * success
        square = (slopes**2 + shares**2) * success + 2 * slopes * shares * self.signs
        variances = (np.maximum(square - mean**2, 0) / self.shots).sum(axis=1)
        # A probe whose shots all agreed is still uncertain by about one shot.
        return np.maximum(variances, 1 / float(self.shots.sum()) ** 2)
