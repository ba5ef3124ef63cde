"""Values, sparse Jacobians and sparse Hessians of a graph, exact and with no loop over its nodes.

All operations of one depth are done at once. With U the Jacobian of their arguments, their results
have the Jacobian P U, where P holds the operations' slopes. The Hessian is the sum over the depths
of Uᵀ W U, where W holds their second derivatives, each times the adjoint of its result.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from slpmodel.frontends.graph import ONE, Graph, Linear
from slpmodel.frontends.operations import Operation
from slpmodel.problem import Evaluation, Floats, Matrix


class _Group(NamedTuple):
    """The uses of one operation at one depth: their places among the depth's results, shape (k,),
    and among its arguments, shape (arity, k)."""

    operation: Operation
    results: Any
    arguments: Any


class _Layer(NamedTuple):
    """One depth. `matrix` gives its arguments from all values before it; it has `width` results."""

    matrix: Matrix
    groups: list[_Group]
    width: int


class Tape:
    """A graph's `outputs`, which are the objective and then the constraints, as arrays."""

    def __init__(self, graph: Graph, outputs: Sequence[Linear]) -> None:
        keys = sorted(graph.groups, key=lambda key: key[0])
        order = [ONE, *graph.variables, *(slot for key in keys for slot, _ in graph.groups[key])]
        self._places = np.argsort(order)
        self.layers: list[_Layer] = []
        known = 1 + len(graph.variables)
        for _, alike in groupby(keys, key=lambda key: key[0]):
            terms: list[Linear] = []
            groups, count = [], 0
            for key in alike:
                (_, operation, arity), uses = key, graph.groups[key]
                arguments = len(terms) + np.arange(len(uses) * arity).reshape(-1, arity).T
                groups.append(_Group(operation, count + np.arange(len(uses)), arguments))
                terms += [term for _, use in uses for term in use]
                count += len(uses)
            self.layers.append(_Layer(self._matrix(terms, known), groups, count))
            known += count
        self.outputs = self._matrix(outputs, known)

    def evaluate(self, x: Floats) -> Evaluation:
        """Outside a function's domain the values are NaN, which rejects the step."""
        sweep = _Sweep(self, x)
        values = self.outputs @ sweep.values
        return Evaluation(values[0], values[1:], sweep.derivatives, hessian=sweep.hessian)

    def _matrix(self, terms: Sequence[Linear], columns: int) -> Matrix:
        slots = np.fromiter(chain.from_iterable(terms), int)
        coefficients = np.fromiter(chain.from_iterable(map(dict.values, terms)), float)
        starts = np.cumsum([0, *map(len, terms)])
        matrix = csr_array((coefficients, self._places[slots], starts), (len(terms), columns))
        matrix.eliminate_zeros()
        return matrix


class _Sweep:
    """The tape at one point."""

    def __init__(self, tape: Tape, x: Floats) -> None:
        self._tape, self._n = tape, len(x)
        self.values = np.empty(tape.outputs.shape[1])
        self.values[0], self.values[1 : 1 + len(x)] = 1.0, x
        self._arguments: list[Floats] = []
        with np.errstate(all="ignore"):
            for layer in tape.layers:
                known = layer.matrix.shape[1]
                self._arguments.append(u := layer.matrix @ self.values[:known])
                for group in layer.groups:
                    self.values[known + group.results] = group.operation.value(*u[group.arguments])

    def derivatives(self) -> tuple[Floats, Matrix]:
        matrix = self._forward[0]
        return matrix[:1].toarray()[0], matrix[1:]

    def hessian(self, weights: Floats) -> Matrix:
        adjoints = weights @ self._tape.outputs
        hessian = csr_array((self._n, self._n))
        steps = zip(self._tape.layers, self._arguments, self._forward[1], strict=True)
        for layer, u, (slopes, inner) in reversed(list(steps)):
            known = layer.matrix.shape[1]
            own = adjoints[known : known + layer.width]
            # A branch that is not taken has an adjoint of 0, and may have derivatives that are NaN.
            used = np.flatnonzero(own)
            adjoints[:known] += own[used] @ slopes[used] @ layer.matrix
            with np.errstate(all="ignore"):
                seconds = _sparse(list(_second_derivatives(layer, u, own)), len(u), len(u))
            hessian = hessian + inner.T.tocsr() @ (seconds @ inner)
        return hessian

    @cached_property
    def _forward(self) -> tuple[Matrix, list[tuple[Matrix, Matrix]]]:
        """The outputs' Jacobian, and each depth's P and U."""
        jacobian, factors = eye_array(1 + self._n, self._n, k=-1, format="csr"), []
        for layer, u in zip(self._tape.layers, self._arguments, strict=True):
            with np.errstate(all="ignore"):
                slopes = _sparse(list(_first_derivatives(layer, u)), layer.width, len(u))
            inner = layer.matrix @ jacobian
            jacobian = vstack([jacobian, slopes @ inner], format="csr")
            factors.append((slopes, inner))
        return self._tape.outputs @ jacobian, factors


_Part = tuple[Any, Any, Any]


def _first_derivatives(layer: _Layer, u: Floats) -> Iterator[_Part]:
    for operation, results, arguments in layer.groups:
        for argument, slope in zip(arguments, operation.slopes(*u[arguments]), strict=True):
            yield results, argument, np.broadcast_to(slope, len(results))


def _second_derivatives(layer: _Layer, u: Floats, adjoints: Floats) -> Iterator[_Part]:
    for operation, results, arguments in layer.groups:
        own = adjoints[results]
        for (a, b), curvature in operation.curvatures(*u[arguments]).items():
            weighted = np.where(own == 0, 0.0, own * curvature)
            yield arguments[a], arguments[b], weighted
            if a != b:
                yield arguments[b], arguments[a], weighted


def _sparse(parts: list[_Part], *shape: int) -> Matrix:
    """A matrix that stores no zero, so that no NaN is ever multiplied by one."""
    if not parts:
        return csr_array(shape)
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    kept = values != 0
    return csr_array((values[kept].astype(float), (rows[kept], columns[kept])), shape)
