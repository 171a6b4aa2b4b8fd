"""`help` describes every parameter and fitted attribute."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest

import skqpca
from skqpca import SoftPCAAnomalyDetector, SoftPCAMonitor, SoftQuantumPCA, SoftSubspaceClassifier

ESTIMATORS = [SoftQuantumPCA, SoftPCAAnomalyDetector, SoftPCAMonitor, SoftSubspaceClassifier]
PARTS = [
    getattr(module, name)
    for module in (skqpca.features, skqpca.backends)
    for name in module.__all__
]


def described(kind, section):
    """The names in a section of the docstring that have an indented description under them."""
    found = re.search(rf"^{section}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(kind), re.S | re.M)
    entries = re.findall(r"^(\w[\w, ]*) : .+\n +\S", found[1], re.M) if found else []
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("kind", ESTIMATORS + PARTS)
def test_every_parameter_is_described(kind):
    assert described(kind, "Parameters") == set(inspect.signature(kind).parameters)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_every_fitted_attribute_is_described(kind):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 4)), columns=list("abcd"))
    models = [kind()]
    if "objective" in models[0].get_params():
        models.append(kind(0.9, objective="min_rank"))
    fitted = [model.fit(X, np.arange(len(X)) % 2) for model in models]
    names = {name for model in fitted for name in dir(model) if re.fullmatch(r"[a-z]\w*_", name)}
    assert described(kind, "Attributes") == names
