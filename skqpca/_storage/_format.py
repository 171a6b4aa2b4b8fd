"""The stored form of a fitted model: plain data under stable tags, never a private class.

A tag and its fields are part of the format. Code may move freely; renaming a tag or a field,
or changing what a field means, needs a new `FORMAT` and an entry in `_MIGRATIONS`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

from scipy import sparse
from sklearn.base import BaseEstimator

from skqpca._storage import _qiskit as qiskit_storage

FORMAT = 1

# Format n → a function that rewrites the plain data of format n as that of format n + 1.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
_TAG = "__stored__"
_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}

_Class = TypeVar("_Class", bound=type)


def stored(tag: str) -> Callable[[_Class], _Class]:
    """Register a dataclass, or a public class with `get_params`, under a tag of the format."""

    def register(cls: _Class) -> _Class:
        _CLASSES[tag], _TAGS[cls] = cls, tag
        if issubclass(cls, Component):
            # A pickled search holds these objects bare, so they must name their public module.
            cls.__module__ = cls.__module__.partition("._")[0]
        return cls

    return register


def dump_state(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, "attributes": _encode(attributes, {})}


def load_state(state: dict[str, Any]) -> dict[str, Any]:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This model was saved in format {state['format']}, and this version of skqpca reads "
            f"formats up to {FORMAT}. Upgrade skqpca to load it."
        )
    attributes = state["attributes"]
    for number in range(state["format"], FORMAT):
        attributes = _MIGRATIONS[number](attributes)
    return _decode(attributes, {})


def _encode(value: Any, seen: dict[int, Any]) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_encode(item, seen) for item in value)
    if type(value) is dict:
        return {key: _encode(item, seen) for key, item in value.items()}
    if id(value) not in seen:
        # The value is kept beside its code so that its id cannot be reused meanwhile.
        seen[id(value)] = value, _encode_object(value, seen)
    return seen[id(value)][1]


def _encode_object(value: Any, seen: dict[int, Any]) -> Any:
    if type(value) in _TAGS:
        if isinstance(value, BaseEstimator):
            fields = value._stored_params()
        else:
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {_TAG: _TAGS[type(value)], **_encode(fields, seen)}
    if sparse.issparse(value):
        arrays = (value.data, value.indices, value.indptr)
        return {_TAG: "csr", "arrays": arrays, "shape": tuple(map(int, value.shape))}
    if qiskit_storage.is_circuit(value):
        return {_TAG: "circuit", **qiskit_storage.circuit_fields(value)}
    if qiskit_storage.is_noise_model(value):
        return {_TAG: "noise_model", **qiskit_storage.noise_model_fields(value)}
    return value


def _decode(value: Any, seen: dict[int, Any]) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_decode(item, seen) for item in value)
    if type(value) is not dict:
        return value
    if id(value) not in seen:
        fields = {key: _decode(item, seen) for key, item in value.items() if key != _TAG}
        seen[id(value)] = _build(value[_TAG], fields) if _TAG in value else fields
    return seen[id(value)]


def _build(tag: str, fields: dict[str, Any]) -> Any:
    if tag == "csr":
        return sparse.csr_array(fields["arrays"], shape=fields["shape"])
    if tag == "circuit":
        return qiskit_storage.build_circuit(fields)
    if tag == "noise_model":
        return qiskit_storage.build_noise_model(fields)
    return _CLASSES[tag](**fields)


class Component(BaseEstimator):
    """A public object that only holds parameters: a feature map or a backend."""

    def _stored_params(self) -> dict[str, Any]:
        """The constructor's arguments, as a stored model keeps them."""
        return self.get_params(deep=False)
