"""Fill a spectrum up to a given mass: the root finder behind every exact threshold."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

_BLOCK_ENTRIES = 2**15
_MAX_STEPS = 400


@dataclass(frozen=True)
class Thresholds:
    """Chemical potentials, each held as `base + offset`.

    One float cannot place μ within a small fraction of T once T is 1e-12 of the spectrum, so
    the base is an eigenvalue and the offset carries the rest. +inf stands for M = 0, -inf for
    M = I.
    """

    base: np.ndarray
    offset: np.ndarray

    @classmethod
    def at(cls, values: "np.typing.ArrayLike") -> "Thresholds":
        base = np.atleast_1d(np.asarray(values, dtype=float))
        return cls(base, np.zeros_like(base))

    @property
    def values(self) -> np.ndarray:
        return self.base + self.offset

    def logits(self, eigenvalues: np.ndarray, temperature: float) -> np.ndarray:
        """(λ − μ) / T, of shape (n_eigenvalues, n_thresholds)."""
        with np.errstate(over="ignore"):
            return ((eigenvalues[:, None] - self.base) - self.offset) / temperature


def window_occupations(
    eigenvalues: np.ndarray, thresholds: Thresholds, temperature: float
) -> np.ndarray:
    """Pr(q in each window | mode), for the n + 1 windows that n falling thresholds cut.

    F(a) − F(b) = F(a) F(−b) (1 − exp(b − a)) keeps small entries relatively accurate.
    """
    logits = thresholds.logits(eigenvalues, temperature)
    tails = np.exp(-np.abs(logits))
    larger = 1 / (1 + tails)
    smaller = tails * larger
    windows = np.ones((len(eigenvalues), len(thresholds.base) + 1))
    windows[:, :-1] = np.where(logits > 0, larger, smaller)
    windows[:, 1:] *= np.where(logits > 0, smaller, larger)
    widths = -(np.diff(thresholds.base) + np.diff(thresholds.offset))
    with np.errstate(over="ignore"):
        windows[:, 1:-1] *= -np.expm1(-np.maximum(widths, 0) / temperature)
    return windows


def fill_spectrum(
    eigenvalues: np.ndarray,
    weights: np.ndarray,
    masses: np.ndarray,
    temperature: float,
    log_null: float = -math.inf,
) -> Thresholds:
    """Solve Σ_j w_j expit((λ_j − μ) / T) + exp(log_null) expit(−μ / T) = mass, for each mass.

    `eigenvalues` fall and `weights` are not negative. With a null space, no eigenvalue is
    negative. Each mass lies strictly between 0 and the total weight.

    The sum minus the mass underflows throughout a wide gap. So the modes are split where the
    mass runs out, and the electrons below are balanced against the holes above, as logarithms.
    """
    keep = weights > 0
    eigenvalues, weights = eigenvalues[keep], weights[keep]
    unit = weights.max()
    weights, masses = weights / unit, np.asarray(masses, dtype=float) / unit
    log_weights = np.log(weights)
    if log_null > -math.inf:
        eigenvalues = np.append(eigenvalues, 0.0)
        log_weights = np.append(log_weights, log_null - math.log(unit))

    filled = np.concatenate([[0.0], np.cumsum(weights)])
    slack = 8 * np.finfo(float).eps * masses
    split = np.minimum(np.searchsorted(filled, masses + slack, "right") - 1, len(eigenvalues) - 1)
    surplus = np.where(masses - filled[split] > slack, masses - filled[split], 0.0)

    base = eigenvalues[split]
    offset = np.full_like(masses, np.nan)

    def solve(places: np.ndarray) -> None:
        step = max(1, _BLOCK_ENTRIES // len(eigenvalues))
        for at in (places[start : start + step] for start in range(0, len(places), step)):
            with np.errstate(over="ignore"):
                logits = np.clip((eigenvalues - base[at, None]) / temperature, -1e300, 1e300)
            offset[at] = _balance(
                logits, log_weights, split[at], surplus[at], masses[at], offset[at]
            )

    # Where many rungs of a ladder lie within T, a few of them all but give the others.
    dense = np.flatnonzero(base[:-16] - base[16:] < temperature)
    if len(dense) >= 64 and (np.diff(masses) > 0).all():
        solve(knots := dense[::8])
        spline = make_interp_spline(masses[knots], base[knots] + temperature * offset[knots], k=5)
        with np.errstate(over="ignore"):
            offset[dense] = (spline(masses[dense]) - base[dense]) / temperature
    solve(np.arange(len(masses)))
    return Thresholds(base, offset * temperature)


def _balance(
    logits: np.ndarray,
    log_weights: np.ndarray,
    split: np.ndarray,
    surplus: np.ndarray,
    masses: np.ndarray,
    guess: np.ndarray,
) -> np.ndarray:
    """Newton's method, inside a bracket, on log(electrons) − log(holes + surplus)."""
    signs = np.where(np.arange(logits.shape[1]) < split[:, None], -1.0, 1.0)
    log_share = np.log(masses) - np.logaddexp.reduce(log_weights)
    # The root when all eigenvalues coincide, moved to either end of the spectrum, brackets it.
    even = np.log(-np.expm1(np.minimum(log_share, -1e-17))) - log_share
    low, high = logits[:, -1] + even - 1, logits[:, 0] + even + 1
    gap = logits[np.arange(len(split)), np.maximum(split - 1, 0)]
    guess = np.where(np.isfinite(guess), guess, np.where(surplus > 0, 0.0, gap / 2))
    root = np.clip(guess, low, high)
    with np.errstate(divide="ignore"):
        log_surplus = np.log(surplus)
    last_move = np.full_like(root, np.inf)
    active = np.ones(len(root), dtype=bool)

    for _ in range(_MAX_STEPS):
        excess, slope = _excess((logits - root[:, None]) * signs, log_weights, split, log_surplus)
        low, high = np.where(excess > 0, root, low), np.where(excess > 0, high, root)
        with np.errstate(over="ignore"):
            newton = root + excess / np.maximum(slope, 1e-300)
        move = np.abs(newton - root)
        done = (np.abs(excess) < 1e-14) | (np.minimum(move, high - low) <= 1e-13 * (1 + abs(root)))
        trusted = (low <= newton) & (newton <= high) & (move < last_move)
        done |= trusted & (move < 1e-8)  # Newton's step leaves about its square.
        # Halving asinh rather than the bracket itself crosses 300 decades in a dozen steps.
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        proposal = np.where(trusted, newton, np.where(done, root, middle))
        last_move = np.where(trusted, 0.9 * move, np.inf)
        root = np.where(active, proposal, root)
        active &= ~done
        if not active.any():
            return root
    raise RuntimeError("The search for the chemical potential did not converge.")


def _excess(
    logits: np.ndarray, log_weights: np.ndarray, split: np.ndarray, log_surplus: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log(electrons) − log(holes + surplus) by row, and how fast it falls as the root rises.

    Either is Σ w expit(logit) over the modes of its side, scaled by its largest term.
    """
    n_rows, n_modes = logits.shape
    # Each row is two runs of the flat array: its filled modes, which may be none, and the others.
    lengths = np.column_stack([split, n_modes - split])
    starts = np.cumsum(lengths) - lengths.ravel()

    def by_side(combine: np.ufunc, values: np.ndarray, empty: float) -> np.ndarray:
        return np.where(lengths, combine.reduceat(values.ravel(), starts).reshape(n_rows, 2), empty)

    # The clips only keep exp away from subnormal results, which are many times slower.
    tails = np.exp(-np.minimum(np.abs(logits), 300))
    larger = 1 / (1 + tails)
    terms = np.minimum(logits, 0) + log_weights
    tops = by_side(np.maximum, terms, -np.inf)
    tops[:, 0] = np.maximum(tops[:, 0], log_surplus)
    terms -= np.repeat(tops.ravel(), lengths.ravel()).reshape(terms.shape)
    scaled = np.exp(np.maximum(terms, -300, out=terms), out=terms) * larger
    totals = by_side(np.add, scaled, 0)
    slopes = by_side(np.add, scaled * larger * np.maximum(tails, logits <= 0), 0)
    totals[:, 0] += np.exp(log_surplus - tops[:, 0])
    holes, electrons = (tops + np.log(totals)).T
    return electrons - holes, (slopes / totals).sum(axis=1)
