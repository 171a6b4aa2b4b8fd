"""What a row is expected to be, given the rows before it.

That comes from the mean and covariance of *windows*: a scaled row, followed by its lags.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.alarms._gaps import MAX_IMPUTED_COLUMNS, Imputer
from skqpca.series._runs import Windows

_LEAST_RIDGE = 1e-3
_ROWS_A_COEFFICIENT = 3


@stored("forecast")
@dataclass(frozen=True)
class Forecast:
    """A ridge vector autoregression: ``(window − mean) @ weights`` is the error of its prediction.

    `imputer` fills a window's gaps, lags from before the run's start among them. That hides a part
    of the error, and `hidden` is the share of one sensor's error that each cell's gap hides.
    """

    weights: np.ndarray
    imputer: Imputer
    hidden: np.ndarray

    def deviations(self, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The filled windows less their mean, and the share of each row's error that is hidden."""
        gaps = np.isnan(windows)
        if not gaps.any():
            return windows - self.imputer.mean, 0.0
        by_sensor = (gaps * self.hidden).reshape(len(gaps), -1, self.weights.shape[1]).sum(axis=1)
        return self.imputer.fill(windows) - self.imputer.mean, np.minimum(by_sensor, 1).mean(axis=1)

    def training_errors(self, windows: Windows) -> np.ndarray:
        """The errors, with each gap drawn from its conditional distribution.

        Conditional means vary too little, and a detector fitted on them would flag whole rows.
        """
        rng = np.random.default_rng(0)
        return np.concatenate([self._drawn_errors(part, rng) for part in windows.parts()])

    def _drawn_errors(self, windows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if not np.isnan(windows).any():
            return self.deviations(windows)[0] @ self.weights
        noise = rng.standard_normal(windows.shape)
        draws = solve_triangular(cholesky(self.imputer.precision), noise.T).T
        # A draw less its own conditional mean is 0 in the cells that were read.
        return (self.deviations(windows - draws)[0] + draws) @ self.weights


@dataclass(frozen=True)
class Regression:
    """A fitted forecast, and what else its fit has found.

    `covariance` is that of the rows themselves. `overfit` is the share of the
    errors' variance that the coefficients have absorbed on the training rows.
    """

    forecast: Forecast
    covariance: np.ndarray
    overfit: float

    @classmethod
    def of(cls, windows: Windows) -> "Regression":
        (mean, covariance), width = _moments(windows), windows.rows.shape[1]
        ridge, among_lags = _LEAST_RIDGE, covariance[width:, width:]
        while True:
            # With too few rows for its coefficients, a light ridge would predict them all exactly.
            inverse = inverse_of(among_lags, ridge)
            overfit = float(np.vdot(inverse, among_lags)) / len(windows)
            if overfit <= 1 / _ROWS_A_COEFFICIENT:
                break
            ridge *= 2
        weights = np.concatenate([np.eye(width), -inverse @ covariance[width:, :width]])
        of_rows = covariance[:width, :width]
        covariance = covariance + ridge * np.eye(len(covariance))
        # A cell's variance given all the others, carried into the errors and measured by theirs.
        influence = (weights @ inverse_of(weights.T @ covariance @ weights) * weights).sum(axis=1)
        imputer = Imputer(mean, np.ones(len(mean)), inverse_of(covariance))
        forecast = Forecast(weights, imputer, influence / imputer.precision.diagonal())
        return cls(forecast, of_rows, overfit)


def check_width(width: int, lags: int) -> None:
    if lags and width * (lags + 1) > MAX_IMPUTED_COLUMNS:
        raise ValueError(
            f"A row and its lags hold {width * (lags + 1):,} values, past the limit of "
            f"{MAX_IMPUTED_COLUMNS:,}. Lower lags, or monitor the sensors in several sets."
        )


def _moments(windows: Windows) -> tuple[np.ndarray, np.ndarray]:
    mean = np.sum([part.sum(axis=0) for part in windows.parts()], axis=0) / len(windows)
    covariance = np.zeros((len(mean), len(mean)))
    if np.isnan(mean).any():
        model = Imputer.of(Sample(windows.whole(), None))
        for part in windows.parts():
            covariance += model.covariance_of(part) * len(part)
        return np.nan_to_num(model.mean), covariance / len(windows)
    for part in windows.parts():
        part -= mean
        covariance += part.T @ part
    return mean, covariance / len(windows)


def inverse_of(covariance: np.ndarray, ridge: np.ndarray | float = 0.0) -> np.ndarray:
    identity = np.eye(len(covariance))
    return cho_solve(cho_factor(covariance + ridge * identity), identity)
