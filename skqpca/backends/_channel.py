"""The swap circuit's statistics without the circuit."""

from dataclasses import KW_ONLY, dataclass

from skqpca._storage._format import stored
from skqpca.backends._circuit import CircuitBackend
from skqpca.backends._execute._base import Executor
from skqpca.backends._execute._closed_form import ClosedForm
from skqpca.backends._plan._plan import Plan


@stored("ChannelBackend")
@dataclass(repr=False, eq=False)
class ChannelBackend(CircuitBackend):
    """The exact statistics of the paper's swap circuit, in closed form.

    At equal sizes it equals ``AerBackend(evolution="swap")`` to round-off, and its cost barely
    grows with the rounds. It does grow as the square of the number of grid points, so a low
    temperature is what makes it slow. No circuit is run.

    Parameters
    ----------
    rounds, control_qubits : int, optional
        The defaults are the fewest that meet `tolerance`.
    richardson : int, default=0
        Extrapolate from R, R/2, …, R/2^richardson rounds.
    shots : int, optional
        Shots for each circuit, failed post-selections included. The default reads probabilities.
    tolerance : float, default=1e-4
        The error to aim for in a normalised score, shot noise apart. Whatever the sizes,
        ``report_.error_bound`` gives the error to expect.
    max_seconds, max_memory_gb : float or None, default=1800 and 4
        A run estimated to need more is refused before it starts. None lifts the limit.
    """

    evolution, readout, _remedy = "swap", None, ""

    rounds: int | None = None
    control_qubits: int | None = None
    richardson: int = 0
    shots: int | None = None
    tolerance: float = 1e-4
    _: KW_ONLY
    max_seconds: float | None = 1800
    max_memory_gb: float | None = 4

    def _executor(self, plan: Plan) -> Executor:
        return ClosedForm()
