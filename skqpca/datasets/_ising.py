"""Eigenstates of the transverse-field Ising chain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, svdvals
from scipy.sparse.linalg import aslinearoperator, eigsh
from sklearn.utils import check_random_state

from skqpca._checks import check_choice, check_flag, check_integer, check_positive, is_number

_MAX_GIB = 8
_DENSE_DIMENSION = 128
# Levels closer than this, relative to 1 + h, count as degenerate.
_DEGENERACY = 1e-9


def make_ising_states(
    n_samples: int = 100,
    *,
    n_spins: int = 10,
    field: float = 0.4,
    field_spread: float = 0.05,
    level_shares: Sequence[float] = (1.0,),
    boundary: str = "open",
    return_labels: bool = False,
    random_state: int | np.random.RandomState | None = None,
) -> np.ndarray | tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Generate low-energy eigenstates of the transverse-field Ising chain.

    The Hamiltonian is ``H = -Σ Z_i Z_{i+1} - h Σ X_i``. The chain is ordered for h < 1 and
    disordered for h > 1. Each row is an eigenstate at its own field h.

    Parameters
    ----------
    n_samples : int, default=100
        The number of states.
    n_spins : int, default=10
        The length of the chain: at least 2, or 3 for a ring. A request that needs more than 8 GiB
        is refused.
    field : float, default=0.4
        The mean of the transverse field h. Positive.
    field_spread : float, default=0.05
        h is uniform between ``field - field_spread`` and ``field + field_spread``. It must be less
        than `field`.
    level_shares : sequence of float, default=(1.0,)
        The relative number of rows in each level, from the ground state up. The counts are exact
        up to rounding, and the rows are shuffled. ``(0, 0, 1)`` gives the third level alone.
    boundary : {"open", "periodic"}, default="open"
        Whether the last spin is coupled to the first.
    return_labels : bool, default=False
        Whether to return the level and the field of each row too.
    random_state : int, RandomState instance or None, default=None
        Draws the fields and the order of the rows. Pass an int for reproducible output.

    Returns
    -------
    X : ndarray of shape (n_samples, 2**n_spins)
        Real, normalised state vectors, for ``feature_map="statevector"``.
    levels : ndarray of shape (n_samples,)
        The level of each row, 0 being the ground state. Only if `return_labels` is True.
    fields : ndarray of shape (n_samples,)
        The field of each row. Only if `return_labels` is True.

    Notes
    -----
    In the ordered phase, levels come in pairs whose splitting falls as ``h**n_spins``. Each state
    is therefore computed within a sector of the parity ``Π X_i``, which separates the pair however
    small its splitting. A degenerate level takes up as many entries of `level_shares` as it has
    states. Signs, and the basis of a degenerate level, do not depend on `random_state`; ground
    states are positive.

    Examples
    --------
    >>> from skqpca.datasets import make_ising_states
    >>> X, levels, fields = make_ising_states(
    ...     20, field=0.4, level_shares=(70, 20, 10), return_labels=True, random_state=0
    ... )
    >>> X.shape
    (20, 1024)
    >>> np.bincount(levels).tolist()
    [14, 4, 2]
    """
    n_samples = check_integer("n_samples", n_samples)
    periodic = check_choice("boundary", boundary, ("open", "periodic")) == "periodic"
    n_spins = check_integer("n_spins", n_spins, minimum=3 if periodic else 2)
    field = check_positive("field", field)
    if not (is_number(field_spread) and 0 <= field_spread < field):
        raise ValueError(
            f"field_spread must be at least 0 and less than field={field:g}; got {field_spread!r}."
        )
    return_labels = check_flag("return_labels", return_labels)
    shares = _check_shares(level_shares)
    _check_size(n_samples, n_spins, len(shares))

    generator = check_random_state(random_state)
    levels = generator.permutation(_apportion(shares, n_samples))
    fields = generator.uniform(field - field_spread, field + field_spread, n_samples)

    chain = _Chain(n_spins, periodic)
    X = np.empty((n_samples, 2**n_spins))
    first_rows: dict[tuple[int, float], int] = {}
    for row, key in enumerate(zip(levels.tolist(), fields.tolist(), strict=True)):
        first = first_rows.setdefault(key, row)
        X[row] = chain.eigenstate(*key) if first == row else X[first]
    return (X, levels, fields) if return_labels else X


def _check_shares(level_shares: Any) -> np.ndarray:
    values = level_shares.tolist() if isinstance(level_shares, np.ndarray) else level_shares
    if not (
        isinstance(values, Sequence)
        and all(is_number(share) and share >= 0 for share in values)
        and any(values)
    ):
        raise ValueError(
            "level_shares must be a sequence of non-negative numbers, not all zero; "
            f"got {level_shares!r}."
        )
    shares = np.array(values, dtype=float) / float(max(values))
    return shares / shares.sum()


def _check_size(n_samples: int, n_spins: int, n_levels: int) -> None:
    # Beside the output, the sparse Hamiltonians and the Lanczos basis take this many states' room.
    n_vectors = n_samples + 4 * n_spins + 2 * n_levels + 20
    log2_gib = np.log2(8.0 * n_vectors) + n_spins - 30
    if log2_gib > np.log2(_MAX_GIB):
        needed = f"{2**log2_gib:.3g}" if log2_gib < 100 else f"2**{log2_gib:.0f}"
        raise ValueError(
            f"{n_samples} states of {n_spins} spins need about {needed} GiB, and the limit is "
            f"{_MAX_GIB} GiB. Lower n_spins or n_samples."
        )
    if n_levels > 2**n_spins:
        raise ValueError(
            f"level_shares has {n_levels} entries, but {n_spins} spins have {2**n_spins} levels."
        )


def _apportion(shares: np.ndarray, n_samples: int) -> np.ndarray:
    """Return the level of each row, rounding the counts by largest remainder."""
    counts, remainders = np.divmod(shares * n_samples, 1)
    counts[np.argsort(-remainders, kind="stable")[: n_samples - int(counts.sum())]] += 1
    return np.repeat(np.arange(len(shares)), counts.astype(int))


class _Chain:
    """The chain's two parity sectors, in the basis (|s> ± |not s>) / √2 with the top spin up."""

    def __init__(self, n_spins: int, periodic: bool) -> None:
        self.n_spins, self.periodic = n_spins, periodic
        basis = np.arange(2 ** (n_spins - 1))
        bonds = range(n_spins if periodic else n_spins - 1)
        walls = sum((basis >> i ^ basis >> (i + 1) % n_spins) & 1 for i in bonds)
        self.coupling = sparse.diags_array(2.0 * walls - len(bonds), format="csr")

        def flip(mask: int) -> sparse.csr_array:
            return sparse.csr_array((np.ones(len(basis)), (basis, basis ^ mask)))

        lower = sum(flip(1 << spin) for spin in range(n_spins - 1))
        # Flipping the top spin equals flipping all the others, times the parity.
        self.flips = {parity: lower + parity * flip(len(basis) - 1) for parity in (1, -1)}

    def eigenstate(self, level: int, field: float) -> np.ndarray:
        energies, parities = self._spectrum(field)
        parity = int(parities[level])
        rank = np.count_nonzero(parities[:level] == parity)
        energies = energies[parities == parity] / (1 + field)
        groups = np.r_[0, np.cumsum(np.diff(energies) > _DEGENERACY)]
        ranks = np.flatnonzero(groups == groups[rank])
        hamiltonian = (self.coupling - field * self.flips[parity]) / (1 + field)
        space = _eigenspace(hamiltonian, energies, ranks)

        # Orthonormalising the projections of fixed vectors removes the solver's choice of basis.
        rotation, triangle = np.linalg.qr(space.T @ _fixed_vectors(*space.shape))
        column = rank - ranks[0]
        half = space @ rotation[:, column] * np.copysign(np.sqrt(0.5), triangle[column, column])
        return np.r_[half, parity * half[::-1]]

    def _spectrum(self, field: float) -> tuple[np.ndarray, np.ndarray]:
        """Return every energy and its parity, in rising order, from the free-fermion solution.

        It says in which sector a level lies and how degenerate it is, which Lanczos cannot tell.
        """
        n = self.n_spins
        if not self.periodic:
            # The edge mode is the smallest and comes last, so a stable sort orders each pair
            # correctly even when round-off hides its splitting.
            energies, parities = _fill(2 * svdvals(field * np.eye(n) + np.eye(n, k=1)))
            order = np.argsort(energies, kind="stable")
            return energies[order], parities[order]

        sectors = []
        for parity, offset in ((1, 0.5), (-1, 0.0)):
            modes = 2 * np.abs(field - np.exp(2j * np.pi * (np.arange(n) + offset) / n))
            if parity == -1:
                modes[0] = 2 * (field - 1)
            energies, parities = _fill(modes)
            sectors.append(np.sort(energies[parities == parity]))
        energies, parities = np.concatenate(sectors), np.repeat([1, -1], 2 ** (n - 1))
        # The even state of a pair is the lower one; the bias keeps it so below round-off.
        order = np.argsort(energies - 1e-12 * (1 + field) * parities, kind="stable")
        return energies[order], parities[order]


def _fill(modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the energy Σ ε_k (n_k - 1/2) and the parity of every occupation of fermion modes."""
    energies, parities = np.array([-modes.sum() / 2]), np.array([1])
    for mode in modes:
        energies = np.concatenate([energies, energies + mode])
        parities = np.concatenate([parities, -parities])
    return energies, parities


def _fixed_vectors(dimension: int, count: int) -> np.ndarray:
    """Return positive columns with no symmetry. RandomState's stream is the same in every NumPy."""
    return np.random.RandomState(0).uniform(size=(count, dimension)).T


def _eigenspace(
    hamiltonian: sparse.csr_array, energies: np.ndarray, ranks: np.ndarray
) -> np.ndarray:
    """Return orthonormal columns that span the eigenvectors of ``energies[ranks]``."""
    dimension = len(energies)
    if dimension <= max(_DENSE_DIMENSION, 4 * ranks[-1]):
        return eigh(hamiltonian.toarray(), subset_by_index=(ranks[0], ranks[-1]))[1]

    lowest, highest = energies[ranks[0]] - _DEGENERACY / 2, energies[ranks[-1]] + _DEGENERACY / 2
    space, operator = np.empty((dimension, 0)), hamiltonian
    # One Lanczos run can miss copies of a degenerate eigenvalue. Those found are lifted to the top
    # of the spectrum, and the next run starts from another vector.
    for start in _fixed_vectors(dimension, len(ranks)).T:
        values, vectors = eigsh(operator, k=ranks[-1] + 1 - space.shape[1], which="SA", v0=start)
        space = np.c_[space, vectors[:, (lowest < values) & (values < highest)]]
        if space.shape[1] == len(ranks):
            return space
        lift = aslinearoperator((energies[-1] - lowest) * space) @ aslinearoperator(space.T)
        operator = aslinearoperator(hamiltonian) + lift
    raise RuntimeError(
        "The eigensolver could not separate nearly degenerate levels. Move the field closer to 1, "
        "or ask for lower levels."
    )
