import pytest
from sensors import NORMAL, timed

from skqpca import SoftPCAMonitor


@pytest.fixture(scope="module")
def monitor():
    return SoftPCAMonitor().fit(NORMAL)


@pytest.fixture(scope="module")
def of_frames():
    return SoftPCAMonitor().fit(timed(NORMAL))
