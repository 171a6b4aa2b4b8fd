"""How large a circuit has to be."""

from dataclasses import dataclass, replace
from functools import partial

from skqpca._checks import check_choice, check_integer, check_positive
from skqpca.backends._plan import _ancilla, _pointer, _reflections
from skqpca.backends._plan._evolution import Evolution, Problem, swap_stages
from skqpca.theory._grid import QumodeGrid, smallest_grid

MAX_CONTROL_QUBITS = 20
MAX_RICHARDSON = 8
MAX_SHARPNESS = 1e5

_KINDS: dict[tuple[str, str], type[Evolution]] = {
    ("pointer", "compiled"): _pointer.CompiledEvolution,
    ("pointer", "swap"): _pointer.SwapEvolution,
    ("ancilla", "compiled"): _ancilla.CompiledAncilla,
    ("ancilla", "swap"): _ancilla.SwapAncilla,
    ("ancilla", "block"): _ancilla.BlockAncilla,
    ("ancilla", "reflections"): _reflections.WalkEvolution,
}


@dataclass(frozen=True)
class Sizing:
    """The parameters that all circuit backends share, checked. None follows from `tolerance`."""

    evolution: str
    control_qubits: int | None
    rounds: int | None
    richardson: int
    tolerance: float
    readout: str | None = None

    def __post_init__(self) -> None:
        check_choice("evolution", self.evolution, dict.fromkeys(name for _, name in _KINDS))
        if self.readout is not None:
            check_choice("readout", self.readout, ["pointer", "ancilla"])
        if self.readout == "pointer" and self.uses_ancilla:
            raise ValueError(
                f"evolution={self.evolution!r} gives Chebyshev moments, which a pointer cannot "
                "read. Set readout='ancilla', or leave it out."
            )
        if self.uses_ancilla and self.control_qubits is not None:
            raise ValueError(
                "control_qubits sizes the pointer, and readout='ancilla' has none. Leave it out: "
                "tolerance sets the number of moments."
            )
        if self.evolution in ("block", "reflections") and self.richardson:
            raise ValueError(
                "richardson belongs to evolution='swap'; the walk's steps leave no error to "
                "extrapolate away. Leave it out."
            )
        check_positive("tolerance", self.tolerance, below=1)
        qubits = 2 if self.control_qubits is None else self.control_qubits
        if check_integer("control_qubits", qubits, minimum=2) > MAX_CONTROL_QUBITS:
            raise ValueError(
                f"control_qubits={qubits} is past the limit of {MAX_CONTROL_QUBITS}. Use fewer, "
                "or None to follow tolerance."
            )
        if check_integer("richardson", self.richardson, minimum=0) > MAX_RICHARDSON:
            raise ValueError(
                f"richardson={self.richardson} is past the limit of {MAX_RICHARDSON}. Use 1 to 3: "
                "each further stage gains less, and amplifies noise."
            )
        if self.evolution == "compiled" and (self.rounds is not None or self.richardson):
            raise ValueError(
                "rounds and richardson belong to evolution='swap'; the compiled evolution has no "
                "rounds. Leave them out, or change evolution."
            )
        if self.rounds is not None and check_integer("rounds", self.rounds) < 2**self.richardson:
            raise ValueError(
                f"richardson={self.richardson} halves the rounds that many times, so it needs at "
                f"least {2**self.richardson} rounds; got rounds={self.rounds}."
            )

    @property
    def uses_ancilla(self) -> bool:
        return self.readout == "ancilla" or ("pointer", self.evolution) not in _KINDS

    @property
    def kind(self) -> type[Evolution]:
        return _KINDS["ancilla" if self.uses_ancilla else "pointer", self.evolution]

    def resolve(
        self, problem: Problem, advice: str, simulated: bool = True
    ) -> tuple[Evolution, float, float]:
        """The evolution that meets `tolerance`, how long it lasts, and its error in an occupation.

        Unless it is to be `simulated`, there is no limit on precision or on control qubits. A
        refusal ends with the `advice`.
        """
        kind, bound, temperature = self.kind, problem.bound, problem.temperature
        if not kind.loads_copies:
            problem = replace(problem, mean_weight=None)
        time, richardson = problem.time, int(self.richardson)
        tolerance = occupation_tolerance(problem.size, self.tolerance)
        if issubclass(kind, _ancilla.AncillaEvolution):
            if simulated and bound > MAX_SHARPNESS * temperature:
                need = "and the ancilla needs about as many moments; the limit is"
                raise _too_cold(bound, temperature, f"{need} {MAX_SHARPNESS:.0e}", advice)
            tolerance = max(tolerance, 1e-12 * simulated)
            evolution = kind.sized(problem, tolerance, self.rounds, richardson)
            return evolution, time, evolution.error(temperature)
        assert issubclass(kind, _pointer.PointerEvolution)
        choose = partial(_simulated_grid, advice) if simulated else smallest_grid
        grid = choose(bound, temperature, tolerance / (1 + kind.swaps), self.control_qubits)
        error = grid.error(bound, temperature)
        if not kind.swaps:
            return kind((), *problem.sizes, grid), time, min(1.0, error)
        left = max(tolerance - error, tolerance / 2, 1e-14) if simulated else tolerance / 2
        scale = _pointer.round_scale(time, (problem.mean_weight or 0) / time, temperature)
        gain = _pointer.error_factor(richardson + 1) / left
        stages = swap_stages(scale, gain, self.rounds, richardson)
        error += _pointer.round_error(scale, stages)
        return kind(stages, *problem.sizes, grid), time, min(1.0, error)


def occupation_tolerance(size: int, tolerance: float) -> float:
    """The error allowed in one occupation: a rank calibration adds up those of all r modes."""
    return tolerance / (4 * size + 1)


def _too_cold(bound: float, temperature: float, need: str, advice: str) -> ValueError:
    return ValueError(
        f"The spectrum is about {bound / temperature:.1e} times the temperature "
        f"({temperature:.3g}), {need}. {advice}."
    )


def _simulated_grid(
    advice: str, bound: float, temperature: float, tolerance: float, control_qubits: int | None
) -> QumodeGrid:
    """The user's number of qubits, or else the fewest that hold occupations to `tolerance`."""
    if control_qubits is not None:
        return QumodeGrid.covering(bound, temperature, int(control_qubits))
    grid = QumodeGrid.for_tolerance(min(bound, 1e300 * temperature), temperature, tolerance)
    if grid.n_qubits > MAX_CONTROL_QUBITS:
        need = f"which needs {grid.n_qubits} control qubits; the limit is {MAX_CONTROL_QUBITS}"
        raise _too_cold(bound, temperature, need, advice)
    return grid
