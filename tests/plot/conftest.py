import matplotlib
import matplotlib.pyplot as plt
import pytest
from sklearn.datasets import load_wine

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def wine():
    return load_wine(return_X_y=True, as_frame=True)
