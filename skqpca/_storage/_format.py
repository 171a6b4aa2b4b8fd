"""The stored form of a fitted model: plain data under stable tags, never a private class.

A tag and its fields are part of the format. Code may move freely; renaming a tag or a field,
or changing what a field means, needs a new `FORMAT` and an entry in `_migrations.py`.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from skqpca._storage import _migrations
from skqpca._storage import _qiskit as qiskit_storage
from skqpca._storage._scalars import build_scalar, scalar_fields

NOT_STORED = {"stored": False}
"""The `metadata` of a field that a file leaves out."""

_TAG = "__stored__"
_CLASSES: dict[str, Callable[..., Any]] = {}
_TAGS: dict[type, str] = {}
_STORED_NAMES: dict[str, dict[str, str]] = {}

_Class = TypeVar("_Class", bound=type)


def stored(
    tag: str, load: Callable[..., Any] | None = None, **stored_names: str
) -> Callable[[_Class], _Class]:
    """Register a dataclass, or a public class with `get_params`, under a tag of the format.

    `load` builds it from its fields, in place of the class. `stored_names` gives the name in the
    format of any field that the code calls otherwise. A field that a file lacks takes its default,
    so the default of a new field must give the old behaviour. A class with a `stored_form` method
    is stored as whatever that returns.
    """

    def register(cls: _Class) -> _Class:
        _CLASSES[tag], _TAGS[cls], _STORED_NAMES[tag] = load or cls, tag, stored_names
        if issubclass(cls, Component):
            # A pickled search holds these objects bare, so they must name their public module.
            cls.__module__ = cls.__module__.partition("._")[0]
        return cls

    return register


def retired(tag: str, load: Callable[..., Any], **stored_names: str) -> None:
    """Register a tag that older files hold, and that nothing is stored under any more."""
    _CLASSES[tag], _STORED_NAMES[tag] = load, stored_names


def dump_state(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"format": _migrations.FORMAT, "attributes": _encode(attributes, {})}


def load_state(state: dict[str, Any], kind: type = object) -> dict[str, Any]:
    """The attributes of an estimator of this class, from any format so far."""
    return _decode(_migrations.migrated(state["attributes"], state["format"], kind), {})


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
        if hasattr(value, "stored_form") and (other := value.stored_form()) is not value:
            return _encode(other, seen)
        if isinstance(value, BaseEstimator):
            fields = value._stored_params()
        else:
            kept = (field for field in dataclasses.fields(value) if field.metadata != NOT_STORED)
            fields = {field.name: getattr(value, field.name) for field in kept}
        tag = _TAGS[type(value)]
        fields = {_STORED_NAMES[tag].get(name, name): item for name, item in fields.items()}
        return {_TAG: tag, **_encode(fields, seen)}
    if sparse.issparse(value):
        arrays = (value.data, value.indices, value.indptr)
        return {_TAG: "csr", "arrays": arrays, "shape": tuple(map(int, value.shape))}
    if scalar := scalar_fields(value):
        return {_TAG: "scalar", **_encode(scalar, seen)}
    if isinstance(value, np.ndarray) and value.dtype == object and value.shape[1:] == (1,):
        return {_TAG: "column", "items": _encode(list(value[:, 0]), seen)}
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
    if tag == "scalar":
        return build_scalar(**fields)
    if tag == "column":
        return np.array(fields["items"], dtype=object)[:, None]
    if tag == "circuit":
        return qiskit_storage.build_circuit(fields)
    if tag == "noise_model":
        return qiskit_storage.build_noise_model(fields)
    names = {stored_name: name for name, stored_name in _STORED_NAMES[tag].items()}
    return _CLASSES[tag](**{names.get(name, name): item for name, item in fields.items()})


def default_params(kind: type) -> dict[str, Any]:
    """The defaults of a constructor, which stand in for parameters that an older file lacks."""
    parameters = inspect.signature(kind).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


class Component(BaseEstimator):
    """A public object that only holds parameters: a feature map or a backend."""

    _runs_circuits = False
    """Whether a call is worth a dry run, to find its cost."""
    _is_live = False
    """Whether it holds a connection, which a stored model must leave out."""

    def _connect_like(self, other: object) -> None:
        """Take over the connection of what an estimator now has as this parameter."""

    def _stored_params(self) -> dict[str, Any]:
        """The constructor's arguments, as a stored model keeps them."""
        return self.get_params(deep=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Reached where one is pickled bare: in an unfitted estimator, or in a search's results.
        super().__setstate__({**default_params(type(self)), **state})
