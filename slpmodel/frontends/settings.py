"""Options as the front ends get them, by keyword or as text; and the log that they print."""

import shlex
from ast import literal_eval
from collections.abc import Iterable, Mapping
from dataclasses import fields
from difflib import get_close_matches
from numbers import Real
from typing import Any

from slpmodel.errors import InputError
from slpmodel.history import Row
from slpmodel.options import Options

LOOSEST_TOL = 1e-3
"""With a larger KKT error a point on the floor of a valley passes for its lowest."""


def named_options(given: Mapping[str, Any]) -> Options:
    """Options from their fields' names and `tol`. An unknown name is an error with a suggestion."""
    options = {name: value for name, value in given.items() if value is not None}
    known = ["tol", *(field.name for field in fields(Options))]
    for name in given:
        if name not in known:
            nearest = get_close_matches(name, known, 1, 0)[0]
            raise InputError(f"unknown option {name!r}; did you mean {nearest!r}?")
    if "tol" in options:
        tol = options.pop("tol")
        if not isinstance(tol, Real) or not float(tol) >= 0:
            raise InputError(f"tol must be a number, not negative; got {tol!r}")
        if options.get("second_order", True):
            options.setdefault("kkt_tol", min(max(float(tol), 1e-16), LOOSEST_TOL))
        else:
            options.setdefault("ftol", tol)
    for name in ("maxiter", "patience"):
        if isinstance(options.get(name), float) and options[name].is_integer():
            options[name] = int(options[name])
    return Options(**options)


def parsed(words: str | Iterable[str]) -> dict[str, Any]:
    """Options from `name=value` or `name value`, as AMPL and Pyomo write them."""
    try:
        split = shlex.split(words) if isinstance(words, str) else words
    except ValueError as error:
        raise InputError(f"cannot read the options {words!r}: {error}") from None
    parts = [part for word in split for part in word.split("=", 1) if part]
    if len(parts) % 2:
        raise InputError(f"options are written as name=value; got {' '.join(parts)!r}")
    return {name: _value(text) for name, text in zip(parts[::2], parts[1::2], strict=True)}


def _value(text: str) -> Any:
    try:
        return literal_eval(text.capitalize() if text.lower() in ("true", "false") else text)
    except (ValueError, SyntaxError):
        return text


def log_line(row: Row, sign: float) -> str:
    """A row of the history, for a problem that minimises sign · objective."""
    return (
        f"{row['evaluations']:5.0f}  objective {sign * row['objective']:<16.8g}"
        f"violation {row['violation']:.1e}  delta {row['delta']:.1e}"
    )
