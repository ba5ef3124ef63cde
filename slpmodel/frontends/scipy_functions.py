"""An objective or a constraint in any of SciPy's forms, with its derivatives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slpmodel.errors import InputError
from slpmodel.frontends.differences import slope
from slpmodel.frontends.fitted_differences import FittedDifferences
from slpmodel.problem import Floats, Matrix


@dataclass(frozen=True)
class Steps:
    """How finite differences step inside the `box`: as the user says, `fitted`, or as is usual."""

    box: tuple[Floats, Floats]
    absolute: Any
    relative: Any
    fitted: bool

    def __post_init__(self) -> None:
        for name, step in (("eps", self.absolute), ("finite_diff_rel_step", self.relative)):
            numbers = np.asarray(1.0 if step is None else step)
            fits = numbers.dtype.kind in "fi" and numbers.size in (1, len(self.box[0]))
            if not fits or not ((numbers > 0) & (numbers < np.inf)).all():
                raise InputError(
                    f"{name} must be positive, for all variables or each; got {step!r}"
                )

    def given(self, x: Floats) -> Floats | None:
        """The user's step for each variable, made large enough to change it."""
        if self.absolute is None and self.relative is None:
            return None
        sizes = np.maximum(np.abs(x), 1.0)
        steps = sizes * self.relative if self.absolute is None else self.absolute
        return np.maximum(steps, 4 * np.spacing(np.abs(x)))


@dataclass
class Function:
    """`jac` is a function, True, or finite differences. `hess` takes x and the rows' weights."""

    name: str
    fun: Callable[..., Any]
    jac: Any
    steps: Steps
    args: tuple[Any, ...] = ()
    sides: tuple[Any, Any] = (-np.inf, np.inf)
    hess: Callable[[Floats, Floats], Any] | None = None
    linear: bool = False
    calls: int = 0
    derivatives: int = 0
    _fitted: FittedDifferences | None = None

    def values(self, x: Floats) -> Floats:
        self.calls += 1
        value = self.fun(x.copy(), *self.args)
        if self.jac is True:
            value, self._derivative = value
        return np.array(value, dtype=float).ravel()

    def jacobian(self, x: Floats, value: Floats) -> Matrix:
        self.derivatives += 1
        if self.jac is True or callable(self.jac):
            matrix = self._derivative if self.jac is True else self.jac(x.copy(), *self.args)
        else:
            matrix = self._differences(x, value)
        if not hasattr(matrix, "tocsr"):
            matrix = np.array(matrix, dtype=float)
            if matrix.size == len(x) and len(value) == 1:
                matrix = matrix.reshape(1, -1)
        if matrix.shape != (len(value), len(x)):
            raise InputError(
                f"the derivative of {self.name} has shape {matrix.shape}; "
                f"expected {(len(value), len(x))}"
            )
        return matrix

    def square(self, hessian: Any, n: int) -> Matrix:
        """A Hessian that came as an array, a sparse matrix or a LinearOperator, as a CSR array."""
        from scipy.sparse import csr_array

        if hasattr(hessian, "matvec"):
            hessian = hessian @ np.eye(hessian.shape[1])
        matrix = csr_array(
            hessian if hasattr(hessian, "tocsr") else np.atleast_2d(hessian), dtype=float
        )
        if matrix.shape != (n, n):
            raise InputError(
                f"the Hessian of {self.name} has shape {matrix.shape}; expected {(n, n)}"
            )
        return matrix

    def _differences(self, x: Floats, value: Floats) -> Floats:
        central, box, given = self.jac in ("3-point", "cs"), self.steps.box, self.steps.given(x)
        if given is None and self.steps.fitted:
            self._fitted = self._fitted or FittedDifferences(self.values, box, central)
            return self._fitted.jacobian(x, value)
        steps = [None] * len(x) if given is None else given
        return np.array(
            [slope(self.values, x, value, j, box, central, h) for j, h in enumerate(steps)]
        ).T

    def side(self, which: int, size: int) -> Floats:
        bound = np.asarray(self.sides[which], dtype=float)
        if bound.size not in (1, size):
            raise InputError(f"{self.name} has {size} values, but {bound.size} bounds")
        return np.broadcast_to(bound.ravel(), size)


def constraint(name: str, item: Any, steps: Steps) -> Function:
    if isinstance(item, Mapping):
        kind = str(item.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(item.get("fun")):
            raise InputError(f"{name} needs a 'fun', and a 'type' of 'eq' or 'ineq'")
        sides = (0.0, 0.0 if kind == "eq" else np.inf)
        return Function(
            name, item["fun"], item.get("jac"), steps, tuple(item.get("args", ())), sides
        )
    if hasattr(item, "A"):

        def product(x: Floats) -> Floats:
            if item.A.shape[1] != len(x):
                raise InputError(
                    f"{name} has {item.A.shape[1]} columns, but x0 has {len(x)} entries"
                )
            return item.A @ x

        return Function(name, product, lambda x: item.A, steps, (), (item.lb, item.ub), linear=True)
    if hasattr(item, "fun"):
        if (relative := getattr(item, "finite_diff_rel_step", None)) is not None:
            steps = replace(steps, absolute=None, relative=relative)
        hess = item.hess if callable(getattr(item, "hess", None)) else None
        return Function(name, item.fun, item.jac, steps, (), (item.lb, item.ub), hess)
    raise InputError(
        f"{name} must be a dict, LinearConstraint or NonlinearConstraint; got {item!r}"
    )
