import re
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split

import skqpca
from skqpca import __main__ as command
from skqpca._demo import _experiments

WITHOUT_EXTRAS = """
import runpy, sys

class Absent:
    def find_spec(self, name, path=None, target=None):
        if name in ("matplotlib", "pandas", "polars", "dask"):
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, Absent())
runpy.run_module("skqpca", run_name="__main__")
"""


@pytest.fixture(scope="module")
def output():
    run = [sys.executable, "-W", "error", "-c", WITHOUT_EXTRAS]
    result = subprocess.run(run, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def cells(output, name):
    """That model's row of the classification table, and of the detection table."""
    return [row.split() for row in re.findall(rf"^  {name}  (.*)$", output, re.MULTILINE)]


def test_both_backends_agree_and_only_aer_has_qubits(output):
    exact, aer = cells(output, "soft, exact"), cells(output, "soft, Aer")
    assert aer[0][:4] == exact[0][:4]
    assert float(aer[1][2]) == pytest.approx(float(exact[1][2]), abs=0.005)
    assert all(row[-2] == "-" for row in exact)
    assert all(int(row[-2]) > 0 for row in aer)
    assert float(re.search(r"within (\S+)", output)[1]) < 1e-3
    assert "no quantum speed-up" in output
    assert output.isascii()


def test_the_monitor_names_the_sensor_of_each_fault(output):
    found = re.findall(r"^  (\w+) \((\w+)\) +(\w+) +(\w+)", output, re.MULTILINE)
    assert [kind for _, _, kind, _ in found] == ["process", "stuck", "process", "moved"]
    assert all(sensor == blamed for _, sensor, _, blamed in found)


def test_the_hard_detector_is_the_residual_of_an_svd(output):
    X, y = load_breast_cancer(return_X_y=True)
    train, held_out = train_test_split(X[y == 1], test_size=0.3, random_state=0)
    rows = (np.vstack([train, held_out, X[y == 0]]) - train.mean(axis=0)) / train.std(axis=0)
    rejected = np.linalg.svd(rows[: len(train)], full_matrices=False)[2][5:]
    errors = ((rows[len(train) :] @ rejected.T) ** 2).sum(axis=1)
    expected = roc_auc_score(np.arange(len(errors)) >= len(held_out), errors)
    assert cells(output, "hard PCA")[1][2] == f"{expected:.3f}"


def test_the_hard_limit_is_that_of_a_cold_detector():
    X = np.random.default_rng(0).normal(size=(200, 8)) @ np.triu(np.ones((8, 8)))
    hard = _experiments._detect_with_pca(X, X)
    cold = skqpca.SoftPCAAnomalyDetector(5, softness=1e-9).fit(hard.pipeline[0].transform(X))
    assert hard.limit == pytest.approx(-cold.offset_, rel=0.05)


def test_plot_saves_the_overview(tmp_path, monkeypatch, capsys):
    # The circuits ran above; the figure is drawn the same way from any backend.
    monkeypatch.setitem(_experiments._BACKENDS, _experiments.AER, "exact")
    path = tmp_path / "overview.PNG"
    command.main(["--plot", str(path)])
    assert imread(path, format="png").std() > 0.1
    assert capsys.readouterr().out.endswith(f"Saved {path}\n")


@pytest.mark.parametrize(
    "flag, text", [("--help", "--plot FILE"), ("--version", skqpca.__version__)]
)
def test_help_and_version(flag, text, capsys):
    with pytest.raises(SystemExit, match="0"):
        command.main([flag])
    assert text in capsys.readouterr().out


@pytest.mark.parametrize(
    "file, message",
    [
        ("a.txt", "ending in .png"),
        ("a", "ending in .png"),
        ("missing/a.png", "no folder"),
        (".", "not of a folder"),
        ("a.png/", "not of a folder"),
        ("a.png", 'pip install ".[plot]"'),
    ],
)
def test_a_figure_that_cannot_be_saved_is_refused_first(
    file, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(SystemExit, match="2"):
        command.main(["--plot", file])
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert not list(tmp_path.iterdir())
