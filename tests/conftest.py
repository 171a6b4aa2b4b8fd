import os

import pytest
from hypothesis import HealthCheck, settings

# Parallel workers whose libraries each start a thread for every core take twice as long. Workers
# inherit this from the process that starts them, before they import NumPy.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def seeded_global_generator():
    """What `random_state=None` draws depends neither on the run nor on the tests before."""
    import numpy as np  # Not before the variables above are set.

    np.random.seed(0)  # noqa: NPY002
