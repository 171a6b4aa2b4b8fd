"""Qiskit parameter expressions as postfix formulas, evaluated on whole columns."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from uuid import UUID

import numpy as np

if TYPE_CHECKING:
    from qiskit.circuit import Parameter

# Tokens in postfix order: ("column", i), ("real", x), ("imaginary", y) or ("call", name).
Formula = tuple[tuple[str, Any], ...]

_FUNCTIONS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
    "abs": np.absolute,
    "sign": np.sign,
    "conj": np.conjugate,
    "conjugate": np.conjugate,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_PREFIX = "skqpca_column_"


def negated(formula: Formula) -> Formula:
    return (*formula, ("call", "negative"))


def evaluate(formula: Formula, X: np.ndarray) -> np.ndarray:
    """Return the formula's value for each row of `X`, which must be real and finite."""
    values = _calculate(formula, X)
    valid = _is_angle(values)
    if not valid.all():
        row = X[np.argmin(valid)]
        used = sorted({value for kind, value in formula if kind == "column"})
        cells = ", ".join(f"{float(row[column])!r} in column {column}" for column in used)
        raise ValueError(
            f"A gate angle of the circuit is not a finite real number for the row with {cells}. "
            "Rescale the features into the domain of the circuit's parameter expressions."
        )
    return values.real


def to_formula(angle: Any, columns: Mapping[Parameter, int]) -> Formula:
    """Translate a number or a `ParameterExpression`, given the column of each parameter.

    The printed form is the only public view of an expression's structure that needs no sympy.
    Qiskit does not specify it, so each translation is checked against Qiskit's own binding.
    """
    from qiskit.circuit import Parameter

    used = getattr(angle, "parameters", ())
    if not used:
        value = complex(angle)
        if not _is_angle(np.asarray(value)):
            raise ValueError(f"Gate angles must be finite real numbers; the circuit has {angle}.")
        return (("real", value.real),)
    if strays := sorted(parameter.name for parameter in used if parameter not in columns):
        raise ValueError(
            f"A gate's definition uses the parameters {strays}, which the circuit does not list. "
            "Declare them in the gate's `params`, or build it with QuantumCircuit.to_gate()."
        )
    if isinstance(angle, Parameter):
        return (("column", columns[angle]),)

    # A parameter's name can be any text, so it is replaced by one that parses.
    aliases = {p: Parameter(f"{_PREFIX}{columns[p]}", uuid=UUID(int=columns[p])) for p in used}
    formula = _parse(str(angle.subs(aliases)))
    if formula is None or not _agrees(formula, angle, columns):
        raise ValueError(
            f"The parameter expression {angle} cannot be read from this version of Qiskit. "
            "Compute it as a column of X, and give the gate a plain Parameter."
        )
    return formula


def _calculate(formula: Formula, X: np.ndarray) -> np.ndarray:
    if any(kind == "imaginary" for kind, _ in formula):
        X = X.astype(complex)
    stack: list[Any] = []
    # Values outside a function's domain become NaN or infinite, and the callers look for those.
    with np.errstate(all="ignore"):
        for kind, value in formula:
            if kind == "column":
                stack.append(X[:, value])
            elif kind == "call":
                function = _FUNCTIONS[value]
                stack[-function.nin :] = [function(*stack[-function.nin :])]
            else:
                stack.append(value if kind == "real" else 1j * value)
    return np.broadcast_to(stack.pop(), len(X))


def _is_angle(values: np.ndarray) -> np.ndarray:
    finite = np.isfinite(values)
    if np.isrealobj(values):
        return finite
    return finite & (np.abs(values.imag) <= 1e-12 * np.maximum(1, np.abs(values.real)))


def _parse(text: str) -> Formula | None:
    """Return the formula that `text` spells, or None if it uses anything unknown."""
    try:
        pending = [ast.parse(re.sub(r"(?<=\d)i\b", "j", text), mode="eval").body]
    except SyntaxError:
        return None
    tokens: list[tuple[str, Any]] = []
    while pending:
        match pending.pop():
            case ast.Constant(value=int() | float() as number):
                tokens.append(("real", float(number)))
            case ast.Constant(value=complex() as imaginary):
                tokens.append(("imaginary", imaginary.imag))
            case ast.Name(id=name) if name.startswith(_PREFIX):
                tokens.append(("column", int(name.removeprefix(_PREFIX))))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                tokens.append(("call", "negative"))
                pending.append(operand)
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                tokens.append(("call", _OPERATORS[type(operator)]))
                pending += [left, right]
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
                tokens.append(("call", name))
                pending.append(argument)
            case _:
                return None
    return tuple(reversed(tokens))


def _agrees(formula: Formula, expression: Any, columns: Mapping[Parameter, int]) -> bool:
    """Compare with Qiskit's value at the first of some generic points inside the domain.

    If none of them is inside, the translation cannot be checked, and so is not trusted.
    """
    generic = 0.2 + 0.6 * (np.arange(1, len(columns) + 1) * np.sqrt(0.3) % 1)
    points = np.outer([1, -1, 7, -7, 300], generic)
    if not _is_angle(_calculate(formula, points)).any():
        # A narrow or distant domain: try every sign and size, in each column by itself.
        rng, shape = np.random.default_rng(0), (20_000, len(columns))
        points = rng.choice([-1, 1], shape) * 10 ** rng.uniform(-4, 7, shape)
    values = _calculate(formula, points)
    # An expression that is real only on a curve can still be compared as a complex number.
    is_valid = _is_angle(values) if _is_angle(values).any() else np.isfinite(values)
    if not is_valid.any():
        return False
    point, value = points[is_valid.argmax()], values[is_valid.argmax()]
    bound = expression.bind({p: float(point[columns[p]]) for p in expression.parameters})
    return bool(abs(complex(bound) - value) <= 1e-8 * max(1, abs(value)))
