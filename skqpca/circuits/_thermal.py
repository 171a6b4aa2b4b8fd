"""The pointer's preparation and read-out, and the whole thermal measurement (Proposition 4.3)."""

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Qubit
from qiskit.synthesis import synth_qft_full

from skqpca._checks import check_choice, check_positive, is_number
from skqpca.circuits._inputs import check_grid, find_register
from skqpca.circuits._rotations import boxed, load
from skqpca.theory._grid import QumodeGrid


def qumode_state(
    grid: QumodeGrid, width: float, *, displacement: float = 0.0, basis: str = "momentum"
) -> QuantumCircuit:
    """The pointer state ``|ψ_{T1,δ}⟩``, whose position has a logistic distribution.

    Parameters
    ----------
    grid : QumodeGrid
        The positions that the qubits stand for.
    width : float
        T1. An evolution for the time ``1 / T2`` then gives the temperature ``T = T1 T2``.
    displacement : float, default=0.0
        δ. A threshold β on the position then gives ``μ = (β − δ) T2``.
    basis : {"momentum", "position"}, default="momentum"
        The evolutions and `position_readout` expect the momentum basis.

    Returns
    -------
    QuantumCircuit
        On the register ``pointer``.
    """
    check_grid(grid)
    check_positive("width", width)
    low, high = grid.start - grid.spacing / 2, grid.start + grid.spacing * (grid.size - 0.5)
    if not (is_number(displacement) and low <= displacement <= high):
        raise ValueError(
            f"displacement must lie on the grid, from {low:.4g} to {high:.4g}; got "
            f"{displacement!r}. Move the grid's start by as much."
        )
    is_momentum = check_choice("basis", basis, ["momentum", "position"]) == "momentum"
    amplitudes = (grid.momentum_amplitudes if is_momentum else grid.amplitudes)(width, displacement)
    circuit = QuantumCircuit(QuantumRegister(grid.n_qubits, "pointer"), name="ψ")
    load(circuit, amplitudes[None])
    return circuit


def position_readout(grid: QumodeGrid) -> QuantumCircuit:
    """A Fourier transform out of the momentum basis, and a measurement.

    Parameters
    ----------
    grid : QumodeGrid
        The outcome j stands for ``grid.positions[j]``.

    Returns
    -------
    QuantumCircuit
        Measures the register ``pointer`` into the classical register ``position``.
    """
    check_grid(grid)
    pointer = QuantumRegister(grid.n_qubits, "pointer")
    circuit = QuantumCircuit(pointer, ClassicalRegister(grid.n_qubits, "position"), name="q")
    circuit.append(boxed(synth_qft_full(grid.n_qubits), "QFT"), pointer)
    circuit.measure(pointer, circuit.clbits)
    return circuit


def thermal_measurement(
    probe: QuantumCircuit,
    evolution: QuantumCircuit,
    grid: QumodeGrid,
    width: float,
    *,
    displacement: float = 0.0,
) -> QuantumCircuit:
    """Prepare a probe and the pointer, evolve them, and measure the position q.

    Then ``Pr(q > β) = Tr(M ρ)``, for the filter M at ``T = T1 T2`` and ``μ = (β − δ) T2``.

    Parameters
    ----------
    probe : QuantumCircuit
        Prepares ρ in a register ``data``. If it has a register ``flag``, that is measured into
        the classical register ``success``, and ρ is the state where it reads 1.
    evolution : QuantumCircuit
        From `swap_evolution` or `compiled_evolution`, on the same grid, with ``time = 1 / T2``.
        The probe borrows the swap evolution's other qubits, which are reset afterwards.
    grid : QumodeGrid
        It must cover δ to ``δ + λ_1 / T2``, with a margin of several T1.
    width, displacement : float
        T1 and δ.

    Returns
    -------
    QuantumCircuit
        The outcome j in the classical register ``position`` stands for ``grid.positions[j]``.

    Examples
    --------
    >>> from skqpca.circuits import maximally_mixed_probe, mean_branch, swap_evolution
    >>> grid = QumodeGrid.covering(bound=1.0, temperature=0.5, n_qubits=4)
    >>> evolution = swap_evolution(mean_branch([[1, 0], [0.6, 0.8]]), grid, rounds=8)
    >>> circuit = thermal_measurement(maximally_mixed_probe(2), evolution, grid, width=0.5)
    >>> {register.name: register.size for register in circuit.qregs}
    {'data': 1, 'copy': 1, 'index': 1, 'work': 1, 'pointer': 4}
    """
    state = qumode_state(grid, width, displacement=displacement)
    pointer = find_register("evolution", evolution, "pointer")
    if pointer.size != grid.n_qubits:
        raise ValueError(
            f"evolution has {pointer.size} pointer qubits, but the grid has {grid.n_qubits}. Build "
            "all from the same data and grid."
        )
    circuit = prepared_for(evolution, probe, pointer, "thermal measurement")
    circuit.append(boxed(state, "ψ"), pointer)
    circuit.compose(evolution, evolution.qubits, inplace=True, copy=False)
    readout = position_readout(grid)
    circuit.add_register(*readout.cregs)
    circuit.compose(readout, pointer, readout.clbits, inplace=True)
    return measure_flag(circuit)


def prepared_for(
    evolution: QuantumCircuit, probe: QuantumCircuit, control: QuantumRegister, name: str
) -> QuantumCircuit:
    """The evolution's registers, with the probe in ``data`` and the control still in 0."""
    data = find_register("evolution", evolution, "data")
    source = find_register("probe", probe, "data")
    if source.size != data.size:
        raise ValueError(
            f"evolution has {data.size} data qubits, but the probe has {source.size}. Build all "
            "from the same data and grid."
        )
    circuit = evolution.copy_empty_like(name=name)
    circuit.global_phase = 0
    places = _place_probe(circuit, probe, can_borrow="reset" in evolution.count_ops())
    circuit.append(boxed(probe, probe.name) if _is_unitary(probe) else probe, places)
    for qubit in control:
        if qubit in places:
            circuit.reset(qubit)
    return circuit


def measure_flag(circuit: QuantumCircuit) -> QuantumCircuit:
    for register in circuit.qregs:
        if register.name == "flag":
            circuit.add_register(success := ClassicalRegister(register.size, "success"))
            circuit.measure(register, success)
    return circuit


def _is_unitary(probe: QuantumCircuit) -> bool:
    if probe.num_clbits or probe.num_parameters:
        raise ValueError(
            "probe must have no classical bits and no unbound parameters. Remove its "
            "measurements, and call assign_parameters."
        )
    return all(isinstance(step.operation, Gate) for step in probe.data)


def _place_probe(circuit: QuantumCircuit, probe: QuantumCircuit, can_borrow: bool) -> list[Qubit]:
    """The qubit of `circuit` for each qubit of the probe. Missing registers are added."""
    own = {register.name: register for register in circuit.qregs}
    shared = ("data", "index") if can_borrow else ("data",)
    places: dict[Qubit, Qubit] = {}
    for register in probe.qregs:
        if register.name == "flag":
            circuit.add_register(register)
            places.update(zip(register, register, strict=True))
        elif register.name in shared and register.name in own:
            places.update(zip(register, own[register.name], strict=False))
    waiting = [qubit for qubit in probe.qubits if qubit not in places]
    free = [qubit for qubit in circuit.qubits if can_borrow and qubit not in places.values()]
    if len(waiting) > len(free):
        circuit.add_register(reference := QuantumRegister(len(waiting) - len(free), "reference"))
        free.extend(reference)
    places.update(zip(waiting, free, strict=False))
    return [places[qubit] for qubit in probe.qubits]
