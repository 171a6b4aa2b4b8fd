"""The circuits of soft quantum PCA, as Qiskit circuits with named registers. They run nothing.

Section numbers refer to Yuan, Minervini, Wilde and Liu, *Quantum principal component analysis
without eigenvector recovery*. `thermal_measurement` joins a probe and an evolution under a pointer,
and `hadamard_test` under one ancilla. `reflection_test` needs neither. Blocks are labelled gates,
so transpile before running.
"""

from skqpca.circuits._block import block_encoding, block_evolution, walk_step
from skqpca.circuits._compiled import compiled_evolution
from skqpca.circuits._data import (
    compact_mean_branch,
    data_loader,
    mean_branch,
    prepare_state,
    purified_average,
)
from skqpca.circuits._hadamard import controlled_evolution, hadamard_test, shallow_hadamard_test
from skqpca.circuits._probes import centered_input, covariance_probe, maximally_mixed_probe
from skqpca.circuits._reflections import reflection_step, reflection_test
from skqpca.circuits._swap import empirical_swap, selector_swap, swap_evolution
from skqpca.circuits._thermal import position_readout, qumode_state, thermal_measurement
from skqpca.theory._grid import QumodeGrid

__all__ = [
    "QumodeGrid",
    "block_encoding",
    "block_evolution",
    "centered_input",
    "compact_mean_branch",
    "compiled_evolution",
    "controlled_evolution",
    "covariance_probe",
    "data_loader",
    "empirical_swap",
    "hadamard_test",
    "maximally_mixed_probe",
    "mean_branch",
    "position_readout",
    "prepare_state",
    "purified_average",
    "qumode_state",
    "reflection_step",
    "reflection_test",
    "selector_swap",
    "shallow_hadamard_test",
    "swap_evolution",
    "thermal_measurement",
    "walk_step",
]
