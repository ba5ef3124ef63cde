"""SciPy's forms of objective, bounds and constraints, as a Problem."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from slpmodel.errors import InputError
from slpmodel.frontends.differences import slope
from slpmodel.history import Row
from slpmodel.options import Options
from slpmodel.problem import Evaluation, Floats, Matrix, Problem
from slpmodel.solving import solve

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_STATUSES = ("converged", "iteration_limit", "infeasible", "unbounded", "stalled", "stopped")


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> "OptimizeResult":
    """Minimise as `scipy.optimize.minimize` does; it also serves as that function's `method`.

    `options` are the fields of `Options`, `tol` for `ftol`, and `disp`. Hessians are not used.

    Returns:
        An OptimizeResult that also has `reason` (the status as a word), `maxcv`, `multipliers`
        (λ with ∇f + Aᵀλ = 0, the constraints' rows in order), `optimality` (the largest entry of
        ∇f + Aᵀλ that no bound holds) and `history`.
    """
    from scipy.optimize import OptimizeResult
    from scipy.sparse import issparse, vstack

    for unused in ("hess", "hessp"):
        options.pop(unused, None)
    if (tol := options.pop("tol", None)) is not None:
        options.setdefault("ftol", tol)
    disp, settings = options.pop("disp", False), named_options(options)
    x = np.array(x0, dtype=float, ndmin=1)
    box = _bounds(bounds, x)
    objective = _Function("the objective", fun, jac, args if isinstance(args, tuple) else (args,))
    many = isinstance(constraints, list | tuple)
    given = constraints if many else [] if constraints is None else [constraints]
    parts = [_constraint(f"constraint {i}", item) for i, item in enumerate(given)]
    sizes = [len(part.values(np.clip(x, *box))) for part in parts]
    latest: dict[str, Any] = {"count": 0}

    def evaluate(x: Floats) -> Evaluation:
        f, values = objective.values(x), [part.values(x) for part in parts]
        if len(f) != 1:
            raise InputError(f"the objective must return one number; it returned {len(f)}")

        def derivatives() -> tuple[Floats, Matrix]:
            gradient = objective.jacobian(x, f, box)[0]
            blocks = [part.jacobian(x, v, box) for part, v in zip(parts, values, strict=True)]
            if any(map(issparse, blocks)):
                from scipy.sparse import csr_array

                matrix = vstack([csr_array(block) for block in blocks], format="csr")
            else:
                matrix = np.concatenate([np.zeros((0, len(x))), *blocks])
            if np.isfinite(gradient).all():
                latest.update(gradient=gradient, jacobian=matrix)
            latest["count"] += 1
            return gradient, matrix

        return Evaluation(f[0], np.concatenate([[], *values]), derivatives)

    def observe(x: Floats, row: Row) -> bool:
        if callback is None or row["accepted"] != 1:
            return False
        try:
            if set(inspect.signature(callback).parameters) == {"intermediate_result"}:
                state = OptimizeResult(x=x, fun=row["objective"], maxcv=row["violation"])
                return callback(intermediate_result=state) is True
            return callback(x) is True
        except StopIteration:
            return True

    pairs = list(zip(parts, sizes, strict=True))
    sides = [np.concatenate([[], *(p.side(i, size) for p, size in pairs)]) for i in (0, 1)]
    names = [f"{p.name}[{i}]" if size > 1 else p.name for p, size in pairs for i in range(size)]
    result = solve(
        Problem(evaluate, *box, sides[0], sides[1], constraint_names=names), x, settings, observe
    )
    pull = latest["gradient"] + result.multipliers @ latest["jacobian"]
    if disp:
        print(f"{result.message}; f = {result.objective:.8g}")
    return OptimizeResult(
        x=result.x,
        fun=result.objective,
        jac=latest["gradient"],
        success=result.success,
        status=_STATUSES.index(result.status),
        reason=result.status,
        message=result.message,
        nit=result.history.sizes["iteration"] - 1,
        nfev=objective.calls,
        njev=latest["count"],
        maxcv=result.violation,
        multipliers=result.multipliers,
        optimality=float(np.abs(np.clip(-pull, box[0] - result.x, box[1] - result.x)).max()),
        history=result.history,
    )


def named_options(options: Mapping[str, Any]) -> Options:
    """Options from keywords. An unknown one is an error that suggests the nearest."""
    known = [field.name for field in fields(Options)]
    for name in options:
        if name not in known:
            nearest = get_close_matches(name, known, 1, 0)[0]
            raise InputError(f"unknown option {name!r}; did you mean {nearest!r}?")
    return Options(**options)


@dataclass
class _Function:
    """A function with its derivative as SciPy takes it: a function, True, or finite differences."""

    name: str
    fun: Callable[..., Any]
    jac: Any
    args: tuple[Any, ...] = ()
    sides: tuple[Any, Any] = (-np.inf, np.inf)
    calls: int = 0

    def values(self, x: Floats) -> Floats:
        self.calls += 1
        value = self.fun(x.copy(), *self.args)
        if self.jac is True:
            value, self._derivative = value
        return np.array(value, dtype=float).ravel()

    def jacobian(self, x: Floats, value: Floats, box: tuple[Floats, Floats]) -> Matrix:
        if self.jac is True or callable(self.jac):
            matrix = self._derivative if self.jac is True else self.jac(x.copy(), *self.args)
        else:
            fine = self.jac in ("3-point", "cs")
            matrix = np.array([slope(self.values, x, value, j, box, fine) for j in range(len(x))]).T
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

    def side(self, which: int, size: int) -> Floats:
        bound = np.asarray(self.sides[which], dtype=float)
        if bound.size not in (1, size):
            raise InputError(f"{self.name} has {size} values, but {bound.size} bounds")
        return np.broadcast_to(bound.ravel(), size)


def _constraint(name: str, item: Any) -> _Function:
    if isinstance(item, Mapping):
        kind = str(item.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(item.get("fun")):
            raise InputError(f"{name} needs a 'fun', and a 'type' of 'eq' or 'ineq'")
        sides = (0.0, 0.0 if kind == "eq" else np.inf)
        return _Function(name, item["fun"], item.get("jac"), tuple(item.get("args", ())), sides)
    if hasattr(item, "A"):

        def product(x: Floats) -> Floats:
            if item.A.shape[1] != len(x):
                raise InputError(
                    f"{name} has {item.A.shape[1]} columns, but x0 has {len(x)} entries"
                )
            return item.A @ x

        return _Function(name, product, lambda x: item.A, (), (item.lb, item.ub))
    if hasattr(item, "fun"):
        return _Function(name, item.fun, item.jac, (), (item.lb, item.ub))
    raise InputError(
        f"{name} must be a dict, LinearConstraint or NonlinearConstraint; got {item!r}"
    )


def _bounds(bounds: Any, x: Floats) -> tuple[Floats, Floats]:
    if hasattr(bounds, "lb"):
        sides = np.array(np.broadcast_arrays(bounds.lb, bounds.ub), dtype=float).reshape(2, -1)
    else:
        pairs = np.array([(None, None)] if bounds is None else list(bounds), dtype=float)
        if pairs.shape[1:] != (2,):
            raise InputError("bounds must be a Bounds, or a (lower, upper) pair for each variable")
        sides = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
    if x.ndim != 1 or sides.shape[1] not in (1, len(x)):
        raise InputError(f"x0 has shape {x.shape}, but there are {sides.shape[1]} pairs of bounds")
    return np.broadcast_to(sides[0], x.shape), np.broadcast_to(sides[1], x.shape)
