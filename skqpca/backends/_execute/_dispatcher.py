"""What all the work of one fit or scoring call goes through."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from tqdm.auto import tqdm

from skqpca.backends._execute._device import Account, Batch, Device, two_qubit_gates
from skqpca.backends._plan._cost import ANY_DATA, Cost, Need, Workload, duration

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

Result = TypeVar("Result")


@dataclass
class Dispatcher(Account):
    """Runs what it is asked to, and keeps the account. `DryRun` keeps only the account.

    `advice` says what would make this fit's circuits cheaper, and `too_deep` why its results will
    be noise, if the user has been told so.
    """

    advice: str = ""
    too_deep: str = ""

    def admit(self, need: Need, max_seconds: float | None, max_memory_gb: float | None) -> None:
        """Refuse a step that would pass a limit."""
        if max_memory_gb is not None and need.n_bytes > max_memory_gb * 2**30:
            name, limit = "max_memory_gb", max_memory_gb
            excess = f"needs about {need.n_bytes / 2**30:.3g} GiB"
        elif max_seconds is not None and need.seconds > max_seconds:
            name, limit = "max_seconds", max_seconds
            excess = f"would take about {duration(need.seconds)}"
        else:
            return
        fewer = "Score fewer rows in one call, or use smaller circuits. " * need.has_many_rows
        raise ValueError(
            f"{need.what} {excess}, past {name}={limit:g}. {fewer}"
            f"{need.remedy or self.advice or ANY_DATA}. To lift the limit, give the backend "
            f"{name}=None."
        )

    def simulate(
        self, cost: Cost, shape: tuple[int, ...], run: Callable[[], np.ndarray], side: int = 0
    ) -> np.ndarray:
        """`run()`: frequencies of the shape (…, n_outcomes), or their effects of this `side`."""
        self.spent += cost
        return run()

    def send(self, device: Device, batches: Sequence[Batch], verbose: bool) -> list[np.ndarray]:
        """For each batch, the frequency of each outcome: (n_circuits, n_outcomes)."""
        jobs = [job for batch in batches for job in device.jobs(batch)]
        with closing(device.run(jobs, self)) as results:
            found = list(tqdm(results, "Circuits", len(jobs), unit="job", disable=not verbose))
        return [
            np.concatenate([f for job, f in zip(jobs, found, strict=True) if job.batch is batch])
            for batch in batches
        ]

    def sample(
        self,
        sampler: Any,
        circuit: Callable[[int], "QuantumCircuit"],
        count: int,
        shots: int,
        key: Any,
        n_outcomes: int = 2,
        pass_manager: Any = None,
    ) -> np.ndarray:
        """`send` of any `count` circuits, of which the first is costed as the deepest.

        `circuit`, `key` and `n_outcomes` are as in a `Batch`, but the circuits are not yet fitted.
        """
        from skqpca.backends._execute._sampler import SamplerDevice

        device, first = SamplerDevice(sampler, pass_manager, has_resets=False), circuit(0)
        gates = two_qubit_gates(device.fitted(first))
        work = Workload(1, shots, gates, gates, first.num_qubits, has_resets=False)
        batch = Batch(work, count, n_outcomes, lambda number: device.fitted(circuit(number)), key)
        return self.send(device, [batch], verbose=False)[0]

    def decide(self, found: Callable[[], Result], foreseen: Callable[[], Result]) -> Result:
        """`found()`, which rests on results. Without them, `foreseen()` is the costliest case."""
        return found()

    def draw_seed(self, generator: np.random.RandomState) -> int:
        return int(generator.randint(2**31))

    def cached(self, function: Callable[..., Result]) -> Callable[..., Result]:
        return function if self.cache is None else self.cache.cache(function, ignore=["verbose"])

    def close(self) -> None:
        """The call has succeeded. Its models keep this dispatcher, and so it forgets the call."""
        for job in self.saved_jobs:
            job.clear()
        vars(self).update(vars(Dispatcher()))
