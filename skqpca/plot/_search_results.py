"""From a fitted search's `cv_results_` to one score for each pair of T and k."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skqpca._checks import check_choice, is_integer, is_number
from skqpca.estimators._base import SoftEstimator
from skqpca.estimators._pipeline import is_search

Value = float | str
# The parameter that is in force, and its value.
Setting = tuple[str, Value]

_AXIS_NAMES = {
    "n_components": "Number of components (n_components, k)",
    "variance_target": "Variance to keep (variance_target)",
    "temperature": "Width of the cut (temperature, T)",
    "softness": "softness",
}


def read_search(search: Any, metric: str | None, step: str | None) -> dict[str, Any]:
    """The arguments of `SearchDisplay`."""
    if not is_search(search) or isinstance(search, type):
        raise TypeError(
            f"SearchDisplay needs a fitted search, such as GridSearchCV; got "
            f"{type(search).__name__}."
        )
    check_is_fitted(search, "cv_results_")
    results, metric = search.cv_results_, _choose_metric(search, metric)
    scores = np.asarray(results[f"mean_test_{metric}"], dtype=float)
    rounds = np.asarray(results.get("iter", np.zeros(len(scores))))
    settings = [_settings(search.estimator, params) for params in results["params"]]
    step = _choose_step(settings, step)

    # A halving search's scores compare only within a round, so the latest round comes first.
    merit = [(rounds[i], -np.inf if np.isnan(s) else s, -i) for i, s in enumerate(scores)]
    members: dict[tuple[Setting, Setting], list[int]] = {}
    for i, found in enumerate(settings):
        if step in found:
            members.setdefault(found[step], []).append(i)
    shown = [max(group, key=merit.__getitem__) for group in members.values()]
    best = max(range(len(scores)), key=merit.__getitem__)
    if hasattr(search, "best_index_") and (not search.multimetric_ or search.refit == metric):
        best = search.best_index_

    name = search.scoring if isinstance(search.scoring, str) else metric
    if any(len(group) > len(set(rounds[group])) for group in members.values()):
        name += ",\nbest over the other parameters"
    ranks, rank_name = _axis([rank for rank, _ in members], "n_components")
    temperatures, temperature_name = _axis([heat for _, heat in members], "temperature")
    return {
        "n_components": ranks,
        "temperatures": temperatures,
        "scores": scores[shown],
        "best": next((i for i, group in enumerate(members.values()) if best in group), None),
        "dropped": rounds[shown] < rounds.max(),
        "rank_name": rank_name,
        "temperature_name": temperature_name,
        "score_name": f"Mean test {name}",
    }


def _choose_metric(search: Any, metric: str | None) -> str:
    prefix = "mean_test_"
    names = [key.removeprefix(prefix) for key in search.cv_results_ if key.startswith(prefix)]
    if metric is None and len(names) == 1:
        return names[0]
    if metric is None and isinstance(search.refit, str):
        return search.refit
    return check_choice("metric", metric, names)


def _settings(estimator: Any, params: dict[str, Any]) -> dict[str, tuple[Setting, Setting]]:
    """The k and T of each of this package's estimators in a candidate, by its step's name.

    The candidate is built, since a name alone cannot tell whose n_components it is.
    """
    candidate = clone(estimator).set_params(**clone(params, safe=False))
    parts = {"": candidate, **candidate.get_params(deep=True)}
    return {
        name: (
            _in_force(part, "variance_target", "n_components"),
            _in_force(part, "temperature", "softness"),
        )
        for name, part in parts.items()
        if isinstance(part, SoftEstimator)
    }


def _in_force(estimator: Any, first: str, fallback: str) -> Setting:
    name = fallback if getattr(estimator, first) is None else first
    value = getattr(estimator, name)
    if is_number(value):
        return name, int(value) if is_integer(value) else float(value)
    return name, str(value)


def _choose_step(settings: list[dict[str, tuple[Setting, Setting]]], step: str | None) -> str:
    names = list(dict.fromkeys(name for found in settings for name in found))
    if not names:
        raise ValueError("No candidate of this search holds an estimator of skqpca.")
    if step is not None:
        return check_choice("step", step, names)
    varied = [n for n in names if len({found[n] for found in settings if n in found}) > 1]
    if not varied:
        raise ValueError(
            "This search varies none of n_components, variance_target, temperature and softness."
        )
    if len(varied) > 1:
        raise ValueError(
            f"This search varies our parameters in the steps {', '.join(map(repr, varied))}. "
            "Pass the one to draw as step."
        )
    return varied[0]


def _axis(settings: list[Setting], usual: str) -> tuple[list[Value], str]:
    """The values and the axis's name. If two parameters share it, the other is spelt out."""
    names = {name for name, _ in settings}
    if len(names) == 1:
        return [value for _, value in settings], _AXIS_NAMES[names.pop()]
    values = [
        value if name == usual else f"{name} {value if isinstance(value, str) else f'{value:.4g}'}"
        for name, value in settings
    ]
    return values, _AXIS_NAMES[usual]
