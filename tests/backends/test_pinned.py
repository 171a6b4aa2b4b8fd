"""The draws of a seed, `report_` and the estimate are those of release 0.2.0.

To record a new case, run this file as a script with that release on the path.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, estimate_fit
from skqpca.backends import AerBackend, ChannelBackend

RECORD = Path(__file__).with_name("pinned_0_2_0.json")
X = np.random.default_rng(0).normal(size=(16, 3)) * [1, 0.6, 0.3] + 0.2
SWAP = {"rounds": 4, "richardson": 1, "shots": 2000}
BACKENDS = {
    "compiled": AerBackend(shots=2000),
    "probe_by_probe": AerBackend(shots=2000, control_qubits=6, max_memory_gb=6e-5),
    "swap": AerBackend("swap", control_qubits=3, **SWAP),
    "channel": ChannelBackend(control_qubits=4, **SWAP),
    "ancilla": AerBackend(readout="ancilla", shots=2000),
    "ancilla_swap": AerBackend("swap", readout="ancilla", tolerance=0.1, **SWAP),
    "block": AerBackend("block", shots=2000, tolerance=0.1),
}
ESTIMATORS = {
    "transformer": SoftQuantumPCA(2),
    "detector": SoftPCAAnomalyDetector(1, cv=2, false_alarm_rate=0.2),
}


def results(backend, estimator):
    rows = X[:, :2] if backend == "swap" else X
    model = ESTIMATORS[estimator].set_params(
        softness=1, feature_map="amplitude", backend=BACKENDS[backend], random_state=3
    )
    # The search for T would not fit in the memory that forces one probe at a time.
    model.set_params(temperature=0.2 if backend == "probe_by_probe" else None)
    cost = estimate_fit(model, rows)
    model.fit(rows)
    outputs = model.transform if estimator == "transformer" else model.decision_function
    numbers = [outputs(rows[:2]).ravel(), model.residual(rows[:2]), model.standard_error(rows[:2])]
    return {
        "cost": [cost.jobs, cost.circuits, cost.shots],
        "report": dict(model.report_),
        "numbers": np.concatenate(numbers).tolist(),
    }


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_seed_gives_what_it_gave(backend, estimator):
    found = results(backend, estimator)
    expected = json.loads(RECORD.read_text())[f"{backend} {estimator}"]
    assert found["cost"] == expected["cost"]
    assert found["report"] == {
        key: pytest.approx(value) if isinstance(value, float) else value
        for key, value in expected["report"].items()
    }
    assert_allclose(found["numbers"], expected["numbers"], atol=1e-7)


if __name__ == "__main__":
    lines = [f'"{b} {e}": {json.dumps(results(b, e))}' for b in BACKENDS for e in ESTIMATORS]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
