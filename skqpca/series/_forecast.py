"""What the sensors are expected to read, given the inputs and the rows before."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh

from skqpca._storage._format import stored
from skqpca.alarms._gaps import MAX_IMPUTED_COLUMNS, Imputer

LEAST_RIDGE = 1e-3
_ROWS_A_COEFFICIENT = 3


@stored("forecast")
@dataclass(frozen=True)
class Forecast:
    """``(window − mean) @ weights`` are the residuals of ridge regressions on the window.

    `imputer` fills a window's gaps, lags from before the run's start among them. That hides a part
    of the prediction error, and `hidden` is the share of one sensor's that each cell's gap hides.
    """

    weights: np.ndarray
    imputer: Imputer
    hidden: np.ndarray
    n_sensors: int = 0
    n_scaled: int = 0

    def deviations(self, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The filled windows less their mean, and the share of each row's error that is hidden."""
        gaps = np.isnan(windows)
        if not gaps.any():
            return windows - self.imputer.mean, np.zeros(len(windows))
        width = self.n_scaled or self.weights.shape[1]
        by_column = np.minimum((gaps * self.hidden).reshape(len(gaps), -1, width).sum(axis=1), 1)
        hidden = np.minimum(by_column.sum(axis=1) / (self.n_sensors or width), 1)
        return self.imputer.fill(windows) - self.imputer.mean, hidden


@dataclass(frozen=True)
class Regression:
    """``deviations @ weights`` is what the predictors leave of the sensors.

    `overfit` is the share of that variance which the coefficients absorb on their own rows.
    """

    weights: np.ndarray
    ridge: float
    overfit: float

    @classmethod
    def of(
        cls, covariance: np.ndarray, n_sensors: int, predictors: np.ndarray, n_rows: int
    ) -> "Regression":
        """From the covariance of windows, whose first columns are the sensors."""
        ridge, among = LEAST_RIDGE, covariance[np.ix_(predictors, predictors)]
        while True:
            # With too few rows for its coefficients, a light ridge would predict them all exactly.
            inverse = inverse_of(among, ridge)
            overfit = float(np.vdot(inverse, among)) / n_rows
            if overfit <= 1 / _ROWS_A_COEFFICIENT:
                break
            ridge *= 2
        weights = np.eye(len(covariance), n_sensors)
        weights[predictors] = -inverse @ covariance[predictors, :n_sensors]
        return cls(weights, ridge, overfit)

    def remaining(self, covariance: np.ndarray) -> np.ndarray:
        """The covariance of the residuals, given that of the windows."""
        return self.weights.T @ covariance @ self.weights

    def filling(self, mean: np.ndarray, covariance: np.ndarray) -> tuple[Imputer, np.ndarray]:
        """A `Forecast`'s `imputer` and `hidden`."""
        covariance = covariance + self.ridge * np.eye(len(covariance))
        # A cell's variance given all the others, carried into the errors and measured by theirs.
        influence = (self.weights @ inverse_of(self.remaining(covariance)) * self.weights).sum(1)
        imputer = Imputer(mean, np.ones(len(mean)), inverse_of(covariance))
        return imputer, influence / imputer.precision.diagonal()


def check_width(width: int, lags: int) -> None:
    if width * (lags + 1) > MAX_IMPUTED_COLUMNS:
        raise ValueError(
            f"A row and its lags hold {width * (lags + 1):,} values, past the limit of "
            f"{MAX_IMPUTED_COLUMNS:,}. Lower lags, or monitor the sensors in several sets."
        )


def inverse_of(covariance: np.ndarray, ridge: np.ndarray | float = 0.0) -> np.ndarray:
    identity = np.eye(len(covariance))
    return cho_solve(cho_factor(covariance + ridge * identity), identity)


def power_of(covariance: np.ndarray, exponent: float) -> np.ndarray:
    """The symmetric power. Whitening by it keeps each coordinate near its own sensor."""
    values, vectors = eigh(covariance)
    return vectors * values**exponent @ vectors.T
