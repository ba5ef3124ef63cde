"""Pyomo's expressions, read into a graph."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pe
from pyomo.core import value
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from slpmodel.errors import InputError
from slpmodel.frontends.differences import slope
from slpmodel.frontends.graph import Graph, Linear, constant, number_of, scaled, total
from slpmodel.frontends.operations import OPERATIONS, Operation
from slpmodel.lp.pyomo_private import external_function
from slpmodel.problem import Floats

DEEPEST = 1_000_000
"""How deeply an expression may be nested. A simulation written as a recurrence passes 1000."""

_NAMES = {
    pe.ProductExpression: "product",
    pe.DivisionExpression: "quotient",
    pe.PowExpression: "power",
    pe.Expr_ifExpression: "if",
    pe.EqualityExpression: "==",
    MaxExpression: "max",
    MinExpression: "min",
}


class Reader:
    """Reads expressions at the present values of their parameters and fixed variables.

    Attributes:
        variables: the free ones that were met, in the order of x.
    """

    def __init__(self) -> None:
        self.graph = Graph()
        self.variables: list[Any] = []
        # Each node is kept beside its term, so that its id stays its own.
        self._known: dict[int, tuple[Linear, Any]] = {}

    def read(self, expression: Any, owner: Any) -> Linear:
        """`owner` is the objective or constraint that an error names."""
        limit = sys.getrecursionlimit()
        try:
            with suppress(RecursionError):
                return self._term(expression)
            sys.setrecursionlimit(DEEPEST)
            try:
                return self._term(expression)
            finally:
                sys.setrecursionlimit(limit)
        except (ValueError, ArithmeticError, TypeError) as error:
            raise InputError(f"cannot use {owner.name}: {error}") from None

    def _term(self, node: Any) -> Linear:
        if node.__class__ in native_types:
            return constant(float(node))
        if known := self._known.get(id(node)):
            return known[0]
        if node.__class__ is pe.MonomialTermExpression:  # the commonest by far
            factor, variable = node.args
            return scaled(self._term(variable), value(factor))
        if not node.is_potentially_variable():
            term = constant(float(value(node)))
        elif node.is_expression_type():
            term = self._operation(node)
        elif not node.is_fixed():
            term = self.graph.variable()
            self.variables.append(node)
        elif node.value is None:
            raise ValueError(f"{node.name} is fixed, but has no value")
        else:
            term = constant(float(node.value))
        self._known[id(node)] = term, node
        return term

    def _operation(self, node: Any) -> Linear:
        if isinstance(node, pe.ExternalFunctionExpression):
            return self._external(node)
        apply, terms = self.graph.apply, [self._term(argument) for argument in node.args]
        if isinstance(node, pe.SumExpression):
            return total(terms)
        if name := _NAMES.get(node.__class__):
            return apply(name, *terms)
        if node.is_named_expression_type():
            return terms[0]
        if isinstance(node, pe.NegationExpression):
            return scaled(terms[0], -1.0)
        if isinstance(node, pe.InequalityExpression):
            return apply("<" if node.strict else "<=", *terms)
        if isinstance(node, pe.RangedExpression):
            low, high = ("<" if strict else "<=" for strict in node.strict)
            return apply("and", apply(low, *terms[:2]), apply(high, *terms[1:]))
        if isinstance(node, pe.UnaryFunctionExpression) and node.getname() in OPERATIONS:
            return apply(node.getname(), *terms)
        if all(number_of(term) is not None for term in terms):
            return constant(float(value(node)))
        raise ValueError(
            f"{node.getname()}() has no derivative; put a smooth function in its place"
        )

    def _external(self, call: Any) -> Linear:
        varying = [
            i
            for i, argument in enumerate(call.args)
            if argument.__class__ not in native_types and not argument.is_fixed()
        ]
        if not varying:
            return constant(float(value(call)))
        external = _External(call, varying)
        operation = Operation(external.value, external.slopes, external.curvatures)
        return self.graph.call(operation, *(self._term(call.args[i]) for i in varying))


class _External:
    """One call of an ExternalFunction. Derivatives that it lacks come from finite differences."""

    def __init__(self, call: Any, varying: list[int]) -> None:
        self._function, self._varying = external_function(call), varying
        self._arguments = [None if i in varying else value(a) for i, a in enumerate(call.args)]
        self._order = 2

    def value(self, *u: Floats) -> Floats:
        return self._derivative(np.concatenate(u), 0)

    def slopes(self, *u: Floats) -> list[float]:
        return list(self._derivative(np.concatenate(u), 1))

    def curvatures(self, *u: Floats) -> dict[tuple[int, int], float]:
        matrix = self._derivative(np.concatenate(u), 2).reshape(len(u), len(u))
        return {(a, b): matrix[a, b] for b in range(len(u)) for a in range(b + 1)}

    def _derivative(self, u: Floats, order: int) -> Floats:
        """The value, gradient or Hessian, flat."""
        if order <= self._order:
            try:
                return self._given(u, order)
            except (ArithmeticError, ValueError):  # outside its domain
                return np.full(len(u) ** order, np.nan)
            except (RuntimeError, TypeError):  # how Pyomo says that there is no such callback
                if order == 0:
                    raise
                self._order = order - 1
        lower: Callable[[Floats], Floats] = lambda at: self._derivative(at, order - 1)  # noqa: E731
        here, free = lower(u), (np.full(len(u), -np.inf), np.full(len(u), np.inf))
        return np.concatenate([slope(lower, u, here, j, free, True) for j in range(len(u))])

    def _given(self, u: Floats, order: int) -> Floats:
        arguments, varying = list(self._arguments), self._varying
        for i, number in zip(varying, u.tolist(), strict=True):
            arguments[i] = number
        found = self._function.evaluate_fgh(arguments, fgh=order)[order]
        if order == 0:
            return np.array([np.nan if isinstance(found, complex) else found], dtype=float)
        if order == 1:
            return np.array([found[i] for i in varying], dtype=float)
        pairs = [sorted((a, b)) for a in varying for b in varying]
        return np.array([found[a + b * (b + 1) // 2] for a, b in pairs], dtype=float)
