"""The nonlinear operations of an expression, each with its first and second derivatives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from slpmodel.problem import Floats


class Operation(NamedTuple):
    """A function of some arrays, applied entry by entry.

    Attributes:
        slopes: the derivative by each argument.
        curvatures: the second derivatives that are not always 0, by pairs (a, b) with a ≤ b.
    """

    value: Callable[..., Any]
    slopes: Callable[..., Sequence[Any]]
    curvatures: Callable[..., Mapping[tuple[int, int], Any]] = lambda *_: {}


_Unary = Callable[[Floats], Any]


def _smooth(value: _Unary, slope: _Unary, curvature: _Unary) -> Operation:
    return Operation(value, lambda u: [slope(u)], lambda u: {(0, 0): curvature(u)})


def _stepped(value: Callable[..., Any]) -> Operation:
    """An operation that is constant between its jumps."""
    return Operation(lambda *u: 1.0 * value(*u), lambda *u: [0.0] * len(u))


def _log_of_base(u: Floats) -> Floats:
    """0ᵛ is constant in v."""
    return np.log(np.where(u == 0, 1.0, u))


OPERATIONS = {
    "product": Operation(np.multiply, lambda u, v: [v, u], lambda u, v: {(0, 1): 1.0}),
    "quotient": Operation(
        np.divide,
        lambda u, v: [1 / v, -u / v**2],
        lambda u, v: {(0, 1): -1 / v**2, (1, 1): 2 * u / v**3},
    ),
    "power": Operation(
        np.power,
        lambda u, v: [v * u ** (v - 1), u**v * _log_of_base(u)],
        lambda u, v: {
            (0, 0): v * (v - 1) * u ** (v - 2),
            (0, 1): u ** (v - 1) * (1 + v * _log_of_base(u)),
            (1, 1): u**v * _log_of_base(u) ** 2,
        },
    ),
    "atan2": Operation(
        np.arctan2,
        lambda u, v: [v / (u**2 + v**2), -u / (u**2 + v**2)],
        lambda u, v: {
            (0, 0): -2 * u * v / (u**2 + v**2) ** 2,
            (0, 1): (u**2 - v**2) / (u**2 + v**2) ** 2,
            (1, 1): 2 * u * v / (u**2 + v**2) ** 2,
        },
    ),
    "square": _smooth(np.square, lambda u: 2 * u, lambda u: 2.0),
    "sqrt": _smooth(np.sqrt, lambda u: 0.5 / np.sqrt(u), lambda u: -0.25 * u**-1.5),
    "exp": _smooth(np.exp, np.exp, np.exp),
    "log": _smooth(np.log, lambda u: 1 / u, lambda u: -1 / u**2),
    "log10": _smooth(np.log10, lambda u: 1 / (np.log(10) * u), lambda u: -1 / (np.log(10) * u**2)),
    "sin": _smooth(np.sin, np.cos, lambda u: -np.sin(u)),
    "cos": _smooth(np.cos, lambda u: -np.sin(u), lambda u: -np.cos(u)),
    "tan": _smooth(np.tan, lambda u: np.cos(u) ** -2, lambda u: 2 * np.tan(u) / np.cos(u) ** 2),
    "asin": _smooth(np.arcsin, lambda u: (1 - u**2) ** -0.5, lambda u: u * (1 - u**2) ** -1.5),
    "acos": _smooth(np.arccos, lambda u: -((1 - u**2) ** -0.5), lambda u: -u * (1 - u**2) ** -1.5),
    "atan": _smooth(np.arctan, lambda u: 1 / (1 + u**2), lambda u: -2 * u / (1 + u**2) ** 2),
    "sinh": _smooth(np.sinh, np.cosh, np.sinh),
    "cosh": _smooth(np.cosh, np.sinh, np.cosh),
    "tanh": _smooth(
        np.tanh, lambda u: np.cosh(u) ** -2, lambda u: -2 * np.tanh(u) / np.cosh(u) ** 2
    ),
    "asinh": _smooth(np.arcsinh, lambda u: (1 + u**2) ** -0.5, lambda u: -u * (1 + u**2) ** -1.5),
    "acosh": _smooth(np.arccosh, lambda u: (u**2 - 1) ** -0.5, lambda u: -u * (u**2 - 1) ** -1.5),
    "atanh": _smooth(np.arctanh, lambda u: 1 / (1 - u**2), lambda u: 2 * u / (1 - u**2) ** 2),
    "abs": Operation(np.abs, lambda u: [np.sign(u)]),
    "max": Operation(np.maximum, lambda u, v: [u >= v, u < v]),
    "min": Operation(np.minimum, lambda u, v: [u <= v, u > v]),
    "if": Operation(lambda c, u, v: np.where(c != 0, u, v), lambda c, u, v: [0.0, c != 0, c == 0]),
    "<": _stepped(np.less),
    "<=": _stepped(np.less_equal),
    "==": _stepped(np.equal),
    "and": _stepped(np.logical_and),
    "or": _stepped(np.logical_or),
    "not": _stepped(np.logical_not),
}
"""By the names that Pyomo gives its functions."""
