"""The README and the manual run as written, and the reference lists the public names."""

import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import skqpca

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
# What the prose of a tutorial says of its output, in the tutorial's own names.
CLAIMS = {
    "pipeline": ["abs(accuracies[0] - accuracies[1]) < 0.005"],
    "anomalies": [
        "0.02 < false_alarms < 0.09",
        "aucs.is_monotonic_increasing",
        "caught[0.25] > caught[0]",
        "p_values(detector, row)[0] == 1 / 215",
    ],
    "plant": [
        "[*events[events.end - events.start > pd.Timedelta('1h')].sensor]"
        " == [fault[1] for fault in plant.faults]",
        "(scores >= watch.offset_).all()",
    ],
    "circuit": ["aer_error < 1e-6", "abs(measured - exact).max() < 0.06"],
    "states": [
        "scores.argmin() == 17 and scores[17] < 5 * detector.offset_",
        "abs(__import__('numpy').corrcoef(fields, coordinates[:, 0])[0, 1]) > 0.99",
    ],
    "shipping": [
        "sizes['compact'] < 3 * sizes['PCA'] < sizes['full']",
        "np.allclose(scores.ravel(), fitted.decision_function(X), atol=1e-4)",
    ],
}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    text, namespace = page.read_text("utf-8"), {"__name__": "manual"}
    try:
        for block in BLOCK.finditer(text):
            # Blank lines in front make a traceback give the page's own line numbers.
            source = "\n" * text.count("\n", 0, block.start(1)) + block[1]
            exec(compile(source, str(page), "exec"), namespace)
    finally:
        plt.close("all")
    for claim in CLAIMS.get(page.stem, []):
        assert eval(claim, namespace), claim


def test_the_manual_is_short():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES) < 25_000


def test_the_readme_links_to_every_page_and_to_nothing_else():
    links = set(re.findall(r"\]\((docs/[^)#]+)", (ROOT / "README.md").read_text("utf-8")))
    assert all((ROOT / link).is_file() for link in links)
    guides = [page for page in PAGES[1:] if page.parent.name != "reference"]
    assert {page.relative_to(ROOT).as_posix() for page in guides} <= links


def test_the_tests_that_the_manual_names_exist():
    named = set(re.findall(r"`(test_\w+)`", "".join(page.read_text("utf-8") for page in PAGES)))
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    assert named and named <= set(re.findall(r"def (test_\w+)", sources))


def test_the_reference_lists_every_public_name():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    listed = set(re.findall(r"^::: skqpca\.(\w+)$", text, re.MULTILINE))
    modules = [module.name for module in pkgutil.iter_modules(skqpca.__path__)]
    exporting = {
        name
        for name in modules
        if name[0] != "_" and hasattr(importlib.import_module(f"skqpca.{name}"), "__all__")
    }
    assert listed == exporting | set(skqpca.__all__)


def test_the_exact_path_loads_no_optional_library():
    script = """
import pickle, sys
import numpy as np
import skqpca, skqpca.plot

X = np.random.default_rng(0).normal(size=(50, 3))
for feature_map in ("linear", "amplitude", "angle", "coherent"):
    model = skqpca.SoftPCAAnomalyDetector(feature_map=feature_map).fit(X)
    pickle.loads(pickle.dumps(model)).predict(X)
print(*{name.partition(".")[0] for name in sys.modules})
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    loaded = set(result.stdout.decode().split())
    assert "sklearn" in loaded
    assert not loaded & {"qiskit", "qiskit_aer", "matplotlib", "dask", "distributed"}
