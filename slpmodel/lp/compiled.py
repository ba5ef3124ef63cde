"""Read a Pyomo model once, so that new values of its parameters reach a solver as arrays.

Pyomo's own interfaces pass each parameter on by itself, which for our LPs takes several times as
long as solving them. Here Pyomo's standard representation says where each parameter stands in

    min cᵀx  subject to  row_lower ≤ A x ≤ row_upper,  lower ≤ x ≤ upper,

and from then on, filling these arrays is a matter of indexing.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Param, Var
from pyomo.repn import generate_standard_repn

from slpmodel.problem import Floats


class Coefficients(NamedTuple):
    """The numbers of an LP. `entries` are those of A, row by row."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    entries: Floats


class CompiledModel:
    """A linear model whose every coefficient and bound is a number or a single parameter.

    Attributes:
        starts, columns: the pattern of A in compressed rows, in the order of `model.rows`.
        steps: how many of the first columns are `model.s`.
    """

    def __init__(self, model: Any) -> None:
        self.name, self.steps = model.name, len(model.s)
        components = list(model.component_objects(Param))
        self._names = [component.name for component in components]
        parameters = [parameter for component in components for parameter in component.values()]
        place = {id(parameter): k for k, parameter in enumerate(parameters)}
        constants: dict[float, int] = {}

        def places(terms: Iterable[Any], missing: float = 0.0) -> Any:
            """Where each term is among the parameters' values, which the constants follow."""

            def of_constant(term: Any) -> int:
                number = missing if term is None else float(term)
                return constants.setdefault(number, len(place) + len(constants))

            found = [place[id(term)] if id(term) in place else of_constant(term) for term in terms]
            return np.array(found, dtype=np.intp)

        variables = list(model.component_data_objects(Var))
        column = {id(variable): j for j, variable in enumerate(variables)}
        objective = _linear(model.objective.expr)
        costs = dict(zip(map(id, objective.linear_vars), objective.linear_coefs, strict=True))
        rows = [row.to_bounded_expression() for row in model.rows.values()]
        bodies = [_linear(body) for _, body, _ in rows]
        self.starts = np.cumsum([0, *(len(body.linear_vars) for body in bodies)], dtype=np.int32)
        self.columns = np.array(
            [column[id(variable)] for body in bodies for variable in body.linear_vars], np.int32
        )
        self._places = Coefficients(
            cost=places(costs.get(id(variable)) for variable in variables),
            lower=places((variable.lower for variable in variables), -np.inf),
            upper=places((variable.upper for variable in variables), np.inf),
            row_lower=places((lower for lower, _, _ in rows), -np.inf),
            row_upper=places((upper for _, _, upper in rows), np.inf),
            entries=places(term for body in bodies for term in body.linear_coefs),
        )
        self._constants = np.array(list(constants))

    def coefficients(self, values: Mapping[str, Floats]) -> Coefficients:
        """The LP at these values of the parameters, which are given by their names."""
        numbers = np.concatenate([*(values[name] for name in self._names), self._constants])
        return Coefficients(*(numbers[places] for places in self._places))


def _linear(expression: Any) -> Any:
    return generate_standard_repn(expression, compute_values=False, quadratic=False)
