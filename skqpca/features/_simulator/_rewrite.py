"""Rewrite lists of steps: move, control, invert, raise and shorten them."""

from collections.abc import Sequence

import numpy as np

from skqpca.features._simulator._angles import negated
from skqpca.features._simulator._steps import Step, make_step, power_matrix

_CX_SOURCES = (0, 3, 2, 1)
_MAX_REPEATS = 16
_MAX_POWER_QUBITS = 10


def placed(steps: Sequence[Step], qubits: Sequence[int]) -> list[Step]:
    """Return the steps with qubit i renamed to ``qubits[i]``."""
    return [
        step
        | {
            "qubits": tuple(qubits[qubit] for qubit in step["qubits"]),
            "controls": tuple((qubits[qubit], bit) for qubit, bit in step["controls"]),
        }
        for step in steps
    ]


def controlled(steps: Sequence[Step], width: int, n_controls: int, state: int) -> list[Step]:
    """Condition steps on `width` qubits on new qubits, which come first as they do in Qiskit."""
    controls = tuple((qubit, int(state) >> qubit & 1) for qubit in range(n_controls))
    shifted = placed(steps, range(n_controls, n_controls + width))
    return [step | {"controls": controls + step["controls"]} for step in shifted]


def inverted(steps: Sequence[Step]) -> list[Step]:
    return [step | _inverse_fields(step) for step in reversed(steps)]


def raised(steps: Sequence[Step], width: int, exponent: float) -> list[Step]:
    """Return the principal power of steps on `width` qubits."""
    narrow = width <= _MAX_POWER_QUBITS
    if exponent.is_integer() and (abs(exponent) <= _MAX_REPEATS or not narrow):
        return (list(steps) if exponent > 0 else inverted(steps)) * int(abs(exponent))
    if not narrow:
        raise ValueError(
            f"The power {exponent:g} of a gate on {width} qubits needs its full matrix, which is "
            f"built for at most {_MAX_POWER_QUBITS} qubits. Write the power out as gates."
        )
    step = make_step("power", range(width), steps=tuple(steps), exponent=exponent)
    return [step if _reads_data(step) else constant_step(power_matrix(step, np.empty(0)))]


def shortened(steps: Sequence[Step]) -> list[Step]:
    """Fold each CX, phase, CX sandwich into one phase, from the inside out.

    Conjugating by CX only changes which qubits a parity is taken over. Pauli feature maps consist
    mostly of such ladders.
    """
    result: list[Step] = []
    for step in steps:
        if len(result) >= 2 and _is_sandwich(result[-2], result[-1], step):
            phase = result.pop()
            control, target = result.pop()["qubits"]
            qubits = set(phase["qubits"])
            if target in qubits:
                qubits ^= {control}
            result.append(phase | {"qubits": tuple(sorted(qubits))})
        else:
            result.append(step)
    return result


def constant_step(matrix: np.ndarray) -> Step:
    """Return the cheapest step that applies a unitary matrix."""
    qubits = range(len(matrix).bit_length() - 1)
    if np.count_nonzero(matrix) == len(matrix):
        if matrix.diagonal().all():
            return make_step("diagonal", qubits, entries=matrix.diagonal().copy())
        rows, sources = np.nonzero(matrix)
        if (matrix[rows, sources] == 1).all():
            return make_step("permutation", qubits, sources=tuple(sources.tolist()))
    return make_step("matrix", qubits, matrix=matrix)


def _inverse_fields(step: Step) -> Step:
    match step["kind"]:
        case "matrix":
            return {"matrix": step["matrix"].conj().T.copy()}
        case "diagonal":
            return {"entries": step["entries"].conj()}
        case "permutation":
            return {"sources": tuple(np.argsort(step["sources"]).tolist())}
        case "power":
            return {"exponent": -step["exponent"]}
        case _:
            return {"angles": tuple(negated(angle) for angle in step["angles"])}


def _reads_data(step: Step) -> bool:
    direct = any(kind == "column" for angle in step["angles"] for kind, _ in angle)
    return direct or any(map(_reads_data, step.get("steps", ())))


def _is_sandwich(before: Step, middle: Step, after: Step) -> bool:
    return (
        middle["kind"] == "phase"
        and before.get("sources") == after.get("sources") == _CX_SOURCES
        and before["qubits"] == after["qubits"]
        and not (before["controls"] or middle["controls"] or after["controls"])
    )
