"""LP 9 and LP 21 as Pyomo models. Every coefficient is a mutable parameter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.core import Any as AnyValue
from pyomo.core import (
    ConcreteModel,
    Constraint,
    NonNegativeReals,
    Objective,
    Param,
    Var,
    quicksum,
)

from slpmodel.problem import Floats


@dataclass(frozen=True)
class Layout:
    """What a persistent model cannot change from one solve to the next.

    Attributes:
        columns: the number of variables.
        rows: for each row, the columns in which it may have an entry.
        senses: for each row "==", "<=", ">=" or "range".
        unit_box: whether every variable lies in [0, 1], as the columns of groups do.
    """

    columns: int
    rows: tuple[tuple[int, ...], ...]
    senses: tuple[str, ...]
    unit_box: bool


def lp9(layout: Layout) -> ConcreteModel:
    """(9):  min ∇fᵀs  subject to  A s = −c,  s_l ≤ s ≤ s_u.

    −c stands in `b_l` and `b_u`, which differ where the constraint is an inequality.
    """
    model = _step_model("LP9", layout)
    rows, columns = range(len(layout.rows)), range(layout.columns)
    model.gradient = _parameters(columns, 0.0)
    model.objective = Objective(expr=quicksum(model.gradient[j] * model.s[j] for j in columns))
    model.rows = Constraint(rows, rule=lambda m, i: _bounded(m, layout, i, _As(m, layout, i)))
    return model


def lp21(layout: Layout) -> ConcreteModel:
    """(21):  min Σ (z⁻ + z⁺)  subject to  A s − z⁻ + z⁺ = −c,  s_l ≤ s ≤ s_u,  z⁻, z⁺ ≥ 0.

    `weight` undoes the scaling of each row, so that the optimum is that of the unscaled LP.
    """
    model = _step_model("LP21", layout)
    rows = range(len(layout.rows))
    model.weight = _parameters(rows, 1.0)
    model.z_minus = Var(rows, within=NonNegativeReals)
    model.z_plus = Var(rows, within=NonNegativeReals)
    model.objective = Objective(
        expr=quicksum(model.weight[i] * (model.z_minus[i] + model.z_plus[i]) for i in rows)
    )
    model.rows = Constraint(
        rows,
        rule=lambda m, i: _bounded(m, layout, i, _As(m, layout, i) - m.z_minus[i] + m.z_plus[i]),
    )
    return model


def assign(model: ConcreteModel, values: Mapping[str, Floats]) -> None:
    """Set a model's parameters, which are given by their names."""
    for name, numbers in values.items():
        for parameter, number in zip(model.component(name).values(), numbers.tolist(), strict=True):
            parameter.set_value(number)


def _parameters(index: Any, first: float) -> Any:
    """With the domain left to its default, Pyomo would test each new value against the reals."""
    return Param(index, mutable=True, initialize=first, within=AnyValue)


def _step_model(name: str, layout: Layout) -> ConcreteModel:
    model = ConcreteModel(name)
    rows, columns = range(len(layout.rows)), range(layout.columns)
    entries = [(i, j) for i in rows for j in layout.rows[i]]
    model.A = _parameters(entries, 1.0)
    model.b_l = _parameters(rows, 0.0)
    model.b_u = _parameters(rows, 0.0)
    if layout.unit_box:
        model.s = Var(columns, bounds=(0.0, 1.0))
    else:
        model.s_l = _parameters(columns, 0.0)
        model.s_u = _parameters(columns, 0.0)
        model.s = Var(columns, bounds=lambda m, j: (m.s_l[j], m.s_u[j]))
    return model


def _As(model: ConcreteModel, layout: Layout, i: int) -> Any:
    return quicksum(model.A[i, j] * model.s[j] for j in layout.rows[i])


def _bounded(model: ConcreteModel, layout: Layout, i: int, body: Any) -> Any:
    match layout.senses[i]:
        case "==":
            return body == model.b_u[i]
        case "<=":
            return body <= model.b_u[i]
        case ">=":
            return body >= model.b_l[i]
    return (model.b_l[i], body, model.b_u[i])
