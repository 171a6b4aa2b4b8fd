"""The one place that sends jobs to a sampler: the cap, repeats, cancelling and resuming.

Errors are known by their names, because qiskit-ibm-runtime need not be installed.
"""

import logging
import time
from collections import Counter, deque
from collections.abc import Generator
from typing import Any

import joblib
import numpy as np
from qiskit.primitives import BaseSamplerV2

from skqpca.backends._execute._device import Account, Job
from skqpca.backends._plan._cost import Cost

ATTEMPTS = 3
# The seconds to wait before each further request for the result of a job that has not failed.
PAUSES = (0, 1, 4, 16)

_LOST = {"OSError", "RequestsApiError", "JobTimeoutError", "EmptyReplyError"}
# The user cancelled it, it ran out of time, or the complaint about its input would be repeated.
_FINAL = {"RuntimeInvalidStateError", "CancelledError", "RuntimeJobMaxTimeoutError"}
_FINAL |= {"TypeError", "ValueError"}
_CUT_OFF = {"ReadTimeout", "ReadTimeoutError", "ProtocolError", "ConnectionResetError"}
_LOG = logging.getLogger("skqpca")


class JobQueue:
    """Sends jobs that do not depend on each other, before it waits for the first."""

    def __init__(self, device: Any, jobs: list[Job], account: Account) -> None:
        self.device, self.jobs, self.account = device, jobs, account
        self.running: dict[int, Any] = {}
        self.registers: dict[int, list[list[str]]] = {}
        self.attempts: Counter[int] = Counter()
        self.saved = account.cache and account.cache.store.cache(_saved_job, ignore=["result"])
        if self.saved:
            # Its place in the fit keeps two jobs that measure the same apart.
            batches = {id(job.batch): job.batch for job in jobs}
            keys = {at: joblib.hash((device.key, b.key, b.work)) for at, b in batches.items()}
            self.keys = [(keys[id(j.batch)], account.n_jobs + n) for n, j in enumerate(jobs)]
        account.n_jobs += len(jobs)

    def results(self) -> Generator[np.ndarray, None, None]:
        places = range(len(self.jobs))
        found = {i for i in places if self.saved and self.saved.check_call_in_cache(self.keys[i])}
        unsent, index = deque(i for i in places if i not in found), 0
        try:
            for index in places:
                while unsent and self._has_room:
                    self._send(unsent.popleft())
                yield self._shelved(index) if index in found else self._collect(index)
        except Exception as error:
            if self.saved and not _has_ended_for_good(self.running.get(index), error):
                # The next attempt at this fit would have to pay for them again.
                self._rescue(list(self.running))
            raise
        finally:
            self._cancel_the_rest()

    @property
    def _has_room(self) -> bool:
        # A sampler that is its own job would lose that job's results to the next.
        is_busy = any(isinstance(handle, BaseSamplerV2) for handle in self.running.values())
        return len(self.running) < self.device.most_running and not is_busy

    def _send(self, index: int, failure: Exception | None = None) -> None:
        job, account = self.jobs[index], self.account
        circuits = [job.batch.circuit(number) for number in job.numbers]
        self.registers[index] = [[bits.name for bits in circuit.cregs] for circuit in circuits]
        while True:
            if account.spent.shots + job.cost.shots > (account.max_total_shots or np.inf):
                raise RuntimeError(
                    f"The next job would pass max_total_shots={account.max_total_shots}, since "
                    "failed jobs count too. It was not sent. Raise the limit."
                ) from failure
            if failure is not None:
                _LOG.warning("A job failed, and is sent again: %r", failure)
            self.attempts[index] += 1
            try:
                self.running[index] = self.device.sampler.run(circuits, shots=job.batch.work.shots)
            except Exception as error:
                account.spent += Cost() if _was_turned_away(error) else job.cost
                if self.attempts[index] == ATTEMPTS or _is(error, _FINAL) or _went_out(error):
                    raise
                failure = error
            else:
                account.spent += job.cost
                return

    def _collect(self, index: int) -> np.ndarray:
        pauses = iter(PAUSES)
        while True:
            handle = self.running[index]
            try:
                if results := handle.result():
                    break
                raise EmptyReplyError("The sampler's job ended, but gave no results.")
            except Exception as error:
                if _has_ended_for_good(handle, error):
                    raise
                if _has_failed(handle, error):
                    del self.running[index]
                    if self.attempts[index] == ATTEMPTS:
                        raise
                    self._send(index, error)
                elif (pause := next(pauses, None)) is None:
                    raise
                else:
                    _LOG.warning("A job's result did not arrive, and is asked for again: %r", error)
                    time.sleep(pause)
        return self._keep(index, results)

    def _keep(self, index: int, results: Any) -> np.ndarray:
        job = self.jobs[index]
        del self.running[index]
        if len(results) != len(job.numbers):
            raise RuntimeError(f"A job of {len(job.numbers)} circuits gave {len(results)} results.")
        size, counts = job.batch.n_outcomes, []
        for at, names, result in zip(job.numbers, self.registers.pop(index), results, strict=True):
            values = np.minimum(_values(result.data, names), size - 1)
            counts.append(np.bincount(values ^ job.batch.flips(at), minlength=size))
        self.account.spent += Cost(shots=int(np.sum(counts)) - job.cost.shots)
        frequencies = counts / np.sum(counts, axis=1, keepdims=True)
        return self._shelved(index, frequencies) if self.saved else frequencies

    def _shelved(self, index: int, frequencies: np.ndarray | None = None) -> np.ndarray:
        self.account.saved_jobs.append(self.saved.call_and_shelve(self.keys[index], frequencies))
        return self.account.saved_jobs[-1].get()

    def _rescue(self, indices: list[int]) -> None:
        """Save what these jobs give. Another error is on its way, so theirs are only logged."""
        for index in indices:
            try:
                if results := self.running[index].result():
                    self._keep(index, results)
            except Exception as error:
                _LOG.warning("A job's result could not be saved: %r", error)

    def _cancel_the_rest(self) -> None:
        done = [i for i, job in self.running.items() if self.saved and _status(job) == "DONE"]
        for handle in (job for index, job in self.running.items() if index not in done):
            try:
                handle.cancel()
            except Exception as error:  # IBM's jobs raise this too if they have just ended.
                _LOG.warning("The job %r could not be cancelled: %r", handle, error)
        self._rescue(done)


class EmptyReplyError(RuntimeError):
    """IBM's job gives None where the service's reply has no body."""


def _saved_job(key: Any, result: np.ndarray | None = None) -> np.ndarray | None:
    return result


def _values(data: Any, names: list[str]) -> np.ndarray:
    """Each shot's bits as a number, the first register lowest.

    ``data_bits`` can be hundreds, so they count as one bit: whether any of them is set.
    """
    values, start = np.zeros(1, int), 0
    for name in names:
        array = data[name].array
        powers = 256 ** np.arange(array.shape[-1])[::-1]
        value = array.any(axis=-1) if name == "data_bits" else array @ powers
        values, start = values + value * 2**start, start + data[name].num_bits
    return values


def _is(error: Exception, names: set[str]) -> bool:
    return any(kind.__name__ in names for kind in type(error).__mro__)


def _status(handle: Any) -> str:
    """The job's own word for its state: "" if it has none, and "LOST" if it cannot be reached."""
    try:
        status = handle.status() if hasattr(handle, "status") else ""
    except Exception:
        return "LOST"
    return str(getattr(status, "name", status)).upper()


def _has_ended_for_good(handle: Any, error: Exception) -> bool:
    return (_is(error, _FINAL) and not _is(error, _LOST)) or _status(handle) == "CANCELLED"


def _has_failed(handle: Any, error: Exception) -> bool:
    """Whether the job is dead, and not merely out of reach."""
    return not _is(error, _LOST) and (_is(error, {"JobError"}) or _status(handle) in ("ERROR", ""))


def _causes(error: BaseException | None) -> list[Any]:
    """IBM's client wraps the error of a request twice."""
    return [] if error is None else [error, *_causes(error.__context__)]


def _was_turned_away(error: Exception) -> bool:
    """Whether the service is known not to have the job. After a lost reply, it may have it."""
    codes = (getattr(cause, "status_code", None) for cause in _causes(error))
    return isinstance(error, ConnectionRefusedError) or any(c in range(400, 500) for c in codes)


def _went_out(error: Exception) -> bool:
    """Whether the job went out and only the reply is missing, so that it is probably queued."""
    return any(_is(cause, _CUT_OFF) for cause in _causes(error))
