"""The size limits of the classical side, checked before anything is allocated."""

MAX_MATRIX_SIDE = 12_000
"""Rows of the covariance or Gram matrix, whichever is smaller."""

MAX_STATE_BYTES = 4 * 2**30
"""Generated states held at once."""

MAX_STATE_QUBITS = 24
"""Qubits of a state that is written out amplitude by amplitude."""

MAX_BOND = 128
"""The Schmidt rank across any cut of a matrix product state."""


def qubits_for(count: int) -> int:
    """The width of a register that holds this many amplitudes."""
    return max(1, (count - 1).bit_length())


def describe_count(count: int) -> str:
    """A count for an error message; past a trillion, as a power of two."""
    return f"{count:,}" if count < 10**12 else f"2^{(count - 1).bit_length()}"
