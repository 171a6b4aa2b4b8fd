"""``exp(−i p ⊗ C)`` from copies of the data states alone (§4.2)."""

from qiskit import QuantumCircuit, QuantumRegister

from skqpca._checks import check_flag, check_integer, check_positive
from skqpca.circuits._inputs import branch_registers, check_grid
from skqpca.circuits._rotations import boxed, mark
from skqpca.theory._grid import QumodeGrid


def empirical_swap(grid: QumodeGrid, n_qubits: int, step: float) -> QuantumCircuit:
    """``exp(−i Δ p ⊗ SWAP)``. With ρ̄ in ``copy``, it applies ``+ρ̄`` to first order in Δ.

    Parameters
    ----------
    grid : QumodeGrid
        The pointer, which must be in the momentum basis.
    n_qubits : int
        The width of a data state.
    step : float
        Δ, which is ``1 / (R T2)`` in the paper.

    Returns
    -------
    QuantumCircuit
        On the registers ``data``, ``copy``, ``work`` and ``pointer``. ``work`` must start in
        ``|0⟩``, and returns to it.
    """
    return _in_bell_basis(swap_phases(grid, n_qubits, 0, step), "exp(-iΔp⊗S)")


def selector_swap(
    grid: QumodeGrid, n_qubits: int, index_qubits: int, step: float
) -> QuantumCircuit:
    """``exp(+i Δ p ⊗ |0⟩⟨0| ⊗ SWAP)``. With ``|χ_m⟩`` loaded, it applies ``−|m⟩⟨m|``.

    The selector is coherent: the index is neither measured nor post-selected.

    Parameters
    ----------
    grid : QumodeGrid
        The pointer, which must be in the momentum basis.
    n_qubits, index_qubits : int
        The widths of a data state and of the index.
    step : float
        Δ.

    Returns
    -------
    QuantumCircuit
        On the registers ``data``, ``copy``, ``index``, ``work`` and ``pointer``. ``work`` must
        start in ``|0⟩``, and returns to it.
    """
    phases = swap_phases(grid, n_qubits, check_integer("index_qubits", index_qubits), step)
    return _in_bell_basis(phases, "exp(+iΔp⊗|0><0|⊗S)")


def swap_evolution(
    branch: QuantumCircuit, grid: QumodeGrid, rounds: int, *, time: float = 1.0, center: bool = True
) -> QuantumCircuit:
    """R rounds that approach ``exp(−i t p ⊗ C)``, with an error of order 1/R.

    Each substep resets the auxiliary registers and loads a fresh copy, so the width does not
    grow with R.

    Parameters
    ----------
    branch : QuantumCircuit
        From `mean_branch` or `compact_mean_branch`; with ``center=False``, also from
        `purified_average`.
    grid : QumodeGrid
        The pointer, which must be in the momentum basis.
    rounds : int
        R.
    time : float, default=1.0
        t, which is ``1 / T2`` in the paper.
    center : bool, default=True
        Whether to run the mean substep. Without it, C is the uncentred ρ̄.

    Returns
    -------
    QuantumCircuit
        On the registers ``data``, ``copy``, ``index``, ``work`` and ``pointer``.
    """
    source, source_index = branch_registers(branch)
    step = check_positive("time", time) / check_integer("rounds", rounds)
    substeps = [empirical_swap(grid, source.size, step)]
    if check_flag("center", center):
        substeps.append(selector_swap(grid, source.size, source_index.size, step))
    circuit = _registers(grid, source.size, source_index.size)
    _, copy, index, work, _ = circuit.qregs
    one_round, preparation = circuit.copy_empty_like(), boxed(branch, branch.name)
    for substep in substeps:
        one_round.reset([*copy, *index, *work])
        one_round.append(preparation, [*copy, *index])
        one_round.append(boxed(substep, substep.name), substep.qubits)
    for _ in range(rounds):
        circuit.compose(one_round, inplace=True, copy=False)
    circuit.name = "exp(-ip⊗C)"
    return circuit


def swap_phases(grid: QumodeGrid, n_qubits: int, index_qubits: int, step: float) -> QuantumCircuit:
    """A substep in the Bell basis, where it is diagonal: the mean's if there is an index."""
    check_grid(grid)
    check_positive("step", step)
    circuit = _registers(grid, check_integer("n_qubits", n_qubits), index_qubits)
    data, copy, *_, work, pointer = circuit.qregs

    def push(angle: float) -> None:
        """exp(−i angle p ⊗ Z) on the work qubit."""
        for qubit, momentum in zip(pointer, grid.qubit_momenta, strict=True):
            circuit.crz(2 * angle * momentum, qubit, work[0])

    # SWAP is −1 on an odd number of singlets |11⟩, so this makes Z of the work qubit equal SWAP.
    # The relative phases of the cheaper Toffoli gates cancel when they are undone.
    pairs = list(zip(data, copy, strict=True))
    for pair in pairs:
        circuit.rccx(*pair, work[0])
    if index_qubits:
        # The two half pushes cancel, unless the index is 0 and the qubit was turned over between.
        select = QuantumCircuit(index_qubits + 1)
        mark(select, range(index_qubits), 0, index_qubits)
        push(-step / 2)
        circuit.append(boxed(select, "flip if 0"), [*circuit.qregs[2], *work])
        push(step / 2)
        circuit.append(boxed(select.inverse(), "flip back"), [*circuit.qregs[2], *work])
    else:
        push(step)
    for pair in reversed(pairs):
        circuit.rccx(*pair, work[0])
    return circuit


def bell_transform(n_qubits: int) -> QuantumCircuit:
    """Takes the singlet of qubits j and ``n_qubits + j`` to |11⟩, and triplets to the rest."""
    circuit = QuantumCircuit(2 * n_qubits)
    circuit.cx(range(n_qubits), range(n_qubits, 2 * n_qubits))
    circuit.h(range(n_qubits))
    return circuit


def _in_bell_basis(phases: QuantumCircuit, name: str) -> QuantumCircuit:
    bell = bell_transform(phases.qregs[0].size)
    return phases.copy_empty_like(name=name).compose(bell).compose(phases).compose(bell.inverse())


def _registers(grid: QumodeGrid, n_qubits: int, index_qubits: int) -> QuantumCircuit:
    sizes = {"data": n_qubits, "copy": n_qubits, "index": index_qubits, "work": 1}
    registers = [QuantumRegister(size, name) for name, size in sizes.items() if size]
    return QuantumCircuit(*registers, QuantumRegister(grid.n_qubits, "pointer"))
