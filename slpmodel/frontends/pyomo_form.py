"""A Pyomo model, Block or kernel block as a Problem, with exact first and second derivatives."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Piecewise, Suffix
from pyomo.core.base.component import ActiveComponent

from slpmodel.errors import InputError
from slpmodel.frontends.graph import constant, scaled
from slpmodel.frontends.modelling import duals, filled, reduced_costs
from slpmodel.frontends.pyomo_expressions import Reader
from slpmodel.frontends.tape import Tape
from slpmodel.problem import Floats, Problem
from slpmodel.result import Result

_DISCRETISE = (
    "discretise it with TransformationFactory('dae.collocation') or 'dae.finite_difference'"
)
_CHOOSE = (
    "fix the indicator variables and apply TransformationFactory('gdp.fix_disjuncts'), "
    "or give the model to SolverFactory('gdpopt')"
)
_SMOOTH = "write the function with Expr_if or a smooth fit, or use a mixed-integer solver"
_REMEDIES = {
    "SOSConstraint": "fix members at 0 and deactivate it, or use a mixed-integer solver",
    "Piecewise": _SMOOTH,
    "Disjunction": _CHOOSE,
    "Disjunct": _CHOOSE,
    "LogicalConstraint": "apply TransformationFactory('core.logical_to_linear') and fix binaries",
    "Complementarity": "apply TransformationFactory('mpec.simple_nonlinear')",
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
    "Arc": "apply TransformationFactory('network.expand_arcs')",
}
_REMEDIES["ISOS"] = _REMEDIES["SOSConstraint"]
_HONOURED = ("Block", "Constraint", "Objective", "Suffix")


class PyomoForm:
    """The active part of a model, as it is now. Nothing in the model changes until `load`.

    Attributes:
        sign: 1 to minimise and −1 to maximise; the problem minimises sign · objective.
        variables, rows: the components behind x and c.
    """

    def __init__(self, model: Any) -> None:
        if not getattr(model, "is_constructed", lambda: True)():
            raise InputError("the model is abstract; solve model.create_instance(data) instead")
        _refuse_what_is_not_smooth(model)
        self.model = model
        goals = list(model.component_data_objects(Objective, active=True))
        if len(goals) > 1:
            raise InputError(
                f"the model has {len(goals)} active objectives; deactivate all but one"
            )
        self.sign = float(goals[0].sense) if goals else 1.0
        reader = Reader()
        terms = [scaled(reader.read(goals[0].expr, goals[0]), self.sign) if goals else constant(0)]
        self.rows, sides = [], []
        for row in model.component_data_objects(Constraint, active=True):
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
            if low is not None or high is not None:
                self.rows.append(row)
                sides.append((low, high))
                terms.append(reader.read(body, row))
        self.variables = reader.variables
        if not self.variables:
            raise InputError("the model has no free variable in its objective or constraints")
        _refuse_integers([v for v in self.variables if not v.is_continuous()])
        lower, upper = _sides([variable.bounds for variable in self.variables])
        self.start = filled(np.array([v.value for v in self.variables], dtype=float), lower, upper)
        self.problem = Problem(
            Tape(reader.graph, terms).evaluate,
            lower,
            upper,
            *_sides(sides),
            variable_names=_Names(self.variables),
            constraint_names=_Names(self.rows),
        )

    def import_suffixes(self) -> dict[str, Any]:
        """The suffixes that ask for results, by name. A Block's may be on the model above it."""
        found: dict[str, Any] = {}
        block = self.model
        while block is not None:
            for suffix in block.component_objects(Suffix, active=True, descend_into=False):
                if suffix.import_enabled():
                    found.setdefault(suffix.local_name, suffix)
            block = getattr(block, "parent_block", lambda: None)()
        return found

    def load(self, result: Result) -> None:
        """Put the result's point into the variables, and its multipliers into the suffixes."""
        for variable, number in zip(self.variables, result.x.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
        self.load_multipliers(result)

    def load_multipliers(self, result: Result) -> None:
        reduced = reduced_costs(result, self.sign)
        for name, suffix in self.import_suffixes().items():
            if name == "dual":
                suffix.update(zip(self.rows, duals(result, self.sign).tolist(), strict=True))
            elif name in reduced:
                suffix.update(zip(self.variables, reduced[name].tolist(), strict=True))


class _Names(Sequence[str]):
    """Pyomo works out a name each time it is asked, and most runs need none."""

    def __init__(self, components: list[Any]) -> None:
        self._components = components

    def __len__(self) -> int:
        return len(self._components)

    def __getitem__(self, index: Any) -> Any:
        return self._components[index].name


def _sides(pairs: list[tuple[Any, Any]]) -> tuple[Floats, Floats]:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _refuse_what_is_not_smooth(model: Any) -> None:
    """Raise for any active component that says something which the solver would not hear."""
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: kind.__name__)[::-1]:
        name = kind.__name__
        unknown = issubclass(kind, ActiveComponent) and name not in _HONOURED
        if name in _REMEDIES or unknown:
            for component in model.component_data_objects(kind, active=True):
                _refuse_piecewise(component)
                remedy = _REMEDIES.get(name, "transform it into constraints, or deactivate it")
                label = "SOS constraint" if "SOS" in name else name
                raise InputError(f"slpmodel cannot honour the {label} {component.name}: {remedy}")


def _refuse_integers(variables: list[Any]) -> None:
    if variables:
        _refuse_piecewise(variables[0])
        raise InputError(
            f"slpmodel takes no integer variables: {', '.join(v.name for v in variables[:10])}; "
            "fix them, or apply TransformationFactory('core.relax_integer_vars')"
        )


def _refuse_piecewise(component: Any) -> None:
    """Name the Piecewise function of which a discrete component is a part, if it is."""
    block = component.parent_block() if hasattr(component, "parent_block") else None
    if block is not None and isinstance(block.parent_component(), Piecewise):
        raise InputError(f"slpmodel cannot honour the Piecewise {block.name}: {_SMOOTH}")
