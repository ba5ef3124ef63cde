"""SciPy's forms of objective, bounds and constraints, as a Problem."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from slpmodel.errors import InputError
from slpmodel.frontends.scipy_functions import Function, Steps, constraint
from slpmodel.frontends.settings import named_options
from slpmodel.history import Row
from slpmodel.problem import Evaluation, Floats, Matrix, Problem
from slpmodel.result import evaluation_of
from slpmodel.solving import solve

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_STATUSES = (
    "converged",
    "iteration_limit",
    "infeasible",
    "unbounded",
    "stalled",
    "stopped",
    "time_limit",
)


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

    `options` are the fields of `Options`, `tol`, `hess`, `disp`, and the step `eps` or
    `finite_diff_rel_step`. They may also come as one dict, `options=`. `hessp` is not used.

    Returns:
        An OptimizeResult that also has `reason` (the status as a word), `maxcv`, `multipliers`
        (λ with ∇f + Aᵀλ = 0, the constraints' rows in order), `bound_multipliers`, `kkt_error`,
        `optimality` (the largest entry of ∇f + Aᵀλ that no bound holds) and `history`.
    """
    from scipy.optimize import OptimizeResult

    options = {**(options.pop("options", None) or {}), **options}
    hess, disp = options.pop("hess", None), options.pop("disp", False)
    absolute, relative = options.pop("eps", None), options.pop("finite_diff_rel_step", None)
    options.pop("hessp", None)
    settings = named_options(options)
    x = np.array(x0, dtype=float, ndmin=1)
    box = _bounds(bounds, x)
    steps = Steps(box, absolute, relative, fitted=settings.second_order)
    arguments = args if isinstance(args, tuple) else (args,)
    objective = Function("the objective", fun, jac, steps, arguments)
    if callable(hess):
        objective.hess = lambda x, weights: (
            weights[0] * objective.square(hess(x, *arguments), len(x))
        )
    many = isinstance(constraints, list | tuple)
    given = constraints if many else [] if constraints is None else [constraints]
    parts = [constraint(f"constraint {i}", item, steps) for i, item in enumerate(given)]
    sizes = [len(part.values(np.clip(x, *box))) for part in parts]
    functions = [objective, *parts]
    curved = any(function.hess for function in functions)

    def evaluate(x: Floats) -> Evaluation:
        f, values = objective.values(x), [part.values(x) for part in parts]
        if len(f) != 1:
            raise InputError(f"the objective must return one number; it returned {len(f)}")

        @cache
        def derivatives() -> tuple[Floats, Matrix]:
            gradient = objective.jacobian(x, f)
            blocks = [part.jacobian(x, v) for part, v in zip(parts, values, strict=True)]
            return (gradient.toarray() if _is_sparse(gradient) else gradient)[0], _stacked(
                blocks, len(x)
            )

        def hessian(weights: Floats) -> Matrix:
            shares = zip(functions, np.split(weights, np.cumsum([1, *sizes[:-1]])), strict=False)
            terms = [f.square(f.hess(x.copy(), share), len(x)) for f, share in shares if f.hess]
            return sum(terms[1:], terms[0])

        return Evaluation(
            f[0], np.concatenate([[], *values]), derivatives, hessian=hessian if curved else None
        )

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
    learnt = np.repeat([not (f.hess or f.linear) for f in functions], [1, *sizes]).tolist()
    problem = Problem(
        evaluate, *box, sides[0], sides[1], constraint_names=names, without_hessian=learnt
    )
    result = solve(problem, x, settings, observe)
    gradient, jacobian = evaluation_of(result).derivatives()
    pull = gradient + result.multipliers @ jacobian
    if disp:
        print(f"{result.message}; f = {result.objective:.8g}")
    return OptimizeResult(
        x=result.x,
        fun=result.objective,
        jac=gradient,
        success=result.success,
        status=_STATUSES.index(result.status),
        reason=result.status,
        message=result.message,
        nit=int(result.history["accepted"].count()),
        nfev=objective.calls,
        njev=objective.derivatives,
        maxcv=result.violation,
        multipliers=result.multipliers,
        bound_multipliers=result.bound_multipliers,
        kkt_error=result.kkt_error,
        optimality=float(np.abs(np.clip(-pull, box[0] - result.x, box[1] - result.x)).max()),
        history=result.history,
    )


def _is_sparse(matrix: Matrix) -> bool:
    return hasattr(matrix, "tocsr")


def _stacked(blocks: list[Matrix], n: int) -> Matrix:
    from scipy.sparse import csr_array, vstack

    if any(map(_is_sparse, blocks)):
        return vstack([csr_array(block) for block in blocks], format="csr")
    return np.concatenate([np.zeros((0, n)), *blocks])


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
