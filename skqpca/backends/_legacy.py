"""What only the models that releases 0.1.0 and 0.2.0 stored need: their tags, in today's terms."""

from dataclasses import replace
from typing import Any

import numpy as np

from skqpca._data._cholesky import pivoted_cholesky
from skqpca._storage._format import retired
from skqpca.backends._plan._plan import CovariancePlan
from skqpca.backends._plan._pointer import CompiledEvolution
from skqpca.backends._readout._ancilla import AncillaReadout
from skqpca.backends._readout._pointer import PointerReadout


def _compiled(simulation: Any, effects: Any = None, verbose: bool = False, **fields: Any) -> Any:
    """Aer's compiled pointer held no plan."""
    matrix = simulation.matrix
    sizes = len(matrix), pivoted_cholesky(matrix).shape[1], False, np.iscomplexobj(matrix)
    plan = CovariancePlan(
        matrix=matrix,
        mean=None,
        time=float(np.trace(matrix).real),
        evolution=CompiledEvolution((), *sizes, simulation.grid),
        max_seconds=simulation.max_seconds,
        max_memory_gb=simulation.max_memory_gb,
        **{name: fields[name] for name in ("temperature", "error", "shots")},
    )
    executor = simulation if effects is None else replace(simulation, effects=effects[None])
    return PointerReadout(plan=plan, executor=executor, verbose=verbose, **fields)


retired("compiled_povm", _compiled, spectrum="survey")
retired("compiled_probes", _compiled, spectrum="survey")
retired("channel_measurement", PointerReadout, plan="job", executor="runner", spectrum="survey")
retired("simulated_ancilla", AncillaReadout, plan="budgeted", executor="reader", spectrum="survey")
retired("job", lambda plan, **limits: replace(plan, **limits))
retired("ancilla_gates", lambda runner, mitigates: replace(runner, mitigates=mitigates))
