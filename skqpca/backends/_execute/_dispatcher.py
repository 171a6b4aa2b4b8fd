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

    def test_pairs(self, connection: Any, tests: Sequence[tuple[Any, ...]]) -> np.ndarray:
        """The frequency of 0 in the `pair_test` of each of these arguments, through a sampler."""
        from skqpca.backends._execute._sampler import SamplerDevice
        from skqpca.circuits._pairs import pair_test

        device = SamplerDevice(connection.sampler, connection.pass_manager, has_resets=False)
        deepest = int(np.argmax([len(bra.steps) + len(ket.steps) for bra, ket, *_ in tests]))

        def circuit(number: int) -> "QuantumCircuit":
            return device.fitted(pair_test(*tests[number]))

        gates, width = two_qubit_gates(circuit(deepest)), tests[deepest][0].width + 1
        work = Workload(1, int(connection.shots), gates, gates, width, has_resets=False)
        key = [(bra.key, ket.key, *rest) for bra, ket, *rest in tests]
        batch = Batch(work, len(tests), 2, circuit, key, [deepest])
        # No pair is sent twice, so the key alone finds a saved job, whatever went before it.
        place, self.n_jobs = self.n_jobs, 0
        found, self.n_jobs = self.send(device, [batch], verbose=False)[0], place
        return found[:, 0]

    def results_in(self, table: dict[Any, Any]) -> dict[Any, Any]:
        """Where to look for earlier results, and to add new ones."""
        return table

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
