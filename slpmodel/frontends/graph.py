"""Expressions as a graph: nonlinear operations, whose arguments are linear in what came before."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from slpmodel.frontends.operations import OPERATIONS, Operation

Linear = dict[int, float]
"""A coefficient for each slot: a variable, an operation's result, or `ONE`. Never changed."""

ONE = 0
"""The slot that always holds 1."""


def constant(number: float) -> Linear:
    return {ONE: number}


def number_of(term: Linear) -> float | None:
    """The value of a constant term, and None for any other."""
    return term[ONE] if len(term) == 1 and ONE in term else None


def scaled(term: Linear, factor: float) -> Linear:
    return {slot: factor * coefficient for slot, coefficient in term.items()}


def total(terms: Iterable[Linear]) -> Linear:
    result: Linear = {}
    for term in terms:
        for slot, coefficient in term.items():
            result[slot] = result.get(slot, 0.0) + coefficient
    return result or constant(0.0)


class Graph:
    """Collects the variables and operations of a model.

    Attributes:
        depths: for each slot, how many operations lie between it and the variables, at most.
        variables: their slots, in the order of x.
        groups: by depth, operation and number of arguments, each use as its slot and arguments.
    """

    def __init__(self) -> None:
        self.depths = [0]
        self.variables: list[int] = []
        self.groups: dict[tuple[int, Operation, int], list[tuple[int, tuple[Linear, ...]]]] = {}

    def variable(self) -> Linear:
        self.variables.append(len(self.depths))
        self.depths.append(0)
        return {self.variables[-1]: 1.0}

    def apply(self, name: str, *arguments: Linear) -> Linear:
        """One of `OPERATIONS`, with whatever is constant or linear in it worked out now."""
        if name in ("max", "min") and len(arguments) != 2:
            return reduce(lambda u, v: self.apply(name, u, v), arguments)
        numbers = [number_of(argument) for argument in arguments]
        first, last = numbers[0], numbers[-1]
        if name == "product" and first is not None:
            return scaled(arguments[1], first)
        if name == "product" and last is not None:
            return scaled(arguments[0], last)
        if name == "quotient" and last:
            return scaled(arguments[0], 1 / last)
        if name == "if" and first is not None:
            return arguments[1 if first else 2]
        if None not in numbers:
            with np.errstate(all="ignore"):
                return constant(float(OPERATIONS[name].value(*np.array(numbers, dtype=float))))
        if name == "power" and last in (0, 1):
            return arguments[0] if last else constant(1.0)
        if name == "power" and last == 2:
            return self.call(OPERATIONS["square"], arguments[0])
        return self.call(OPERATIONS[name], *arguments)

    def call(self, operation: Operation, *arguments: Linear) -> Linear:
        depths, slot = self.depths, len(self.depths)
        depths.append(1 + max([depths[used] for argument in arguments for used in argument]))
        self.groups.setdefault((depths[slot], operation, len(arguments)), []).append(
            (slot, arguments)
        )
        return {slot: 1.0}
