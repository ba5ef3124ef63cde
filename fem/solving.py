"""The linear solves of one design: its factors, warm starts, and adjoints solved together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Protocol

import numpy as np

from fem.arrays import Floats
from fem.solvers.system import Factor, LinearSolver


class Account(Protocol):
    """What outlives a design. A `Model` is one.

    Attributes:
        memory: all that one analysis passes to the next. Its arrays are replaced, never changed.
        tolerance: an iterative solver's relative error in the energy norm.
        seconds: the time spent so far in the solvers.
    """

    memory: dict[str, Floats]
    tolerance: float
    seconds: float


class Equations(Protocol):
    """K(w) under one set of supports. A `Family` is one."""

    @property
    def name(self) -> str: ...

    @property
    def solver(self) -> LinearSolver: ...


class Solves:
    """Every solve with K(weights). Designs that are analysed in turn each have their own `key`."""

    def __init__(self, account: Account, weights: Callable[[], Floats], key: str = "") -> None:
        self._account, self._weights, self._key = account, weights, key
        self._factors: dict[str, Factor] = {}

    def factor(self, family: Equations) -> Factor:
        """K, ready to solve with."""
        if family.name not in self._factors:
            with self._timed():
                self._factors[family.name] = family.solver.factor(self._weights())
        return self._factors[family.name]

    def solve(self, family: Equations, loads: Floats, name: str | None) -> Floats:
        """K⁻¹ f for each row of `loads`, started from the last solution of that `name`, if any."""
        account, factor = self._account, self.factor(family)
        key = f"{self._key}|{family.name}|{name}"
        with self._timed():
            solution = factor.solve(loads, account.memory.get(key), account.tolerance)
        if name is not None and family.solver.iterative:
            account.memory[key] = solution
        return solution

    def later(
        self, family: Equations, load: Callable[[], Floats], name: str
    ) -> Callable[[], Floats]:
        """A function that gives K⁻¹ load(), shape (n,). Nothing is computed until it is called.

        A response announces its adjoint when it gives its value, so that all those of one design
        can be solved together when the first gradient is asked for.
        """
        return lambda: self.solve(family, np.reshape(load(), (1, -1)), name)[0]

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = perf_counter()
        yield
        self._account.seconds += perf_counter() - began
