"""The command that AMPL, JuMP and Pyomo call: `slpmodel stub.nl -AMPL [name=value]...`."""

import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from slpmodel.errors import InputError
from slpmodel.frontends.modelling import duals, reduced_costs
from slpmodel.frontends.settings import log_line, named_options, parsed
from slpmodel.history import Row
from slpmodel.problem import Floats
from slpmodel.result import Result
from slpmodel.runfile import check_writable
from slpmodel.solving import solve

if TYPE_CHECKING:
    from slpmodel.frontends.nl_file import NLProblem

_CODES = {
    "converged": 0,
    "infeasible": 200,
    "unbounded": 300,
    "iteration_limit": 400,
    "time_limit": 401,
    "stalled": 402,
}
"""AMPL's solve_result_num. From 500 on, Pyomo would raise and not load the last point."""


def main(arguments: Sequence[str]) -> int:
    """Solve stub.nl and write stub.sol. Returns the exit status.

    Options come from the variable `slpmodel_options`, and then from the arguments. The status is 0
    whenever the .sol file was written, since that says how the run ended.
    """
    banner = f"slpmodel {version('slpmodel')}"
    try:
        _solve([word for word in arguments if word not in ("-AMPL", "-s")], banner)
    except InputError as error:
        print(_ascii(f"slpmodel: {error}"), file=sys.stderr)
        return 2
    return 0


def _solve(words: list[str], banner: str) -> None:
    from slpmodel.frontends.nl_file import read_nl  # it imports SciPy

    if not words:
        raise InputError("which file? The call is: slpmodel stub.nl -AMPL [name=value]...")
    stub = words[0].removesuffix(".nl")
    given = parsed(os.environ.get("slpmodel_options", "")) | parsed(words[1:])  # noqa: SIM112
    given.pop("wantsol", None)
    verbose, options = given.pop("outlev", 1), named_options(given)
    model, target = read_nl(Path(f"{stub}.nl")), Path(f"{stub}.sol")
    check_writable(target)

    def log(x: Floats, row: Row) -> None:
        print(log_line(row, model.sign), flush=True)

    result = solve(model.problem, model.start, options, log if verbose else None)
    message = _ascii(f"{banner}: {result.message}")
    if verbose:
        print(message)
    target.write_text(_solution(model, result, message), encoding="ascii")


def _solution(model: "NLProblem", result: Result, message: str) -> str:
    """The .sol file."""
    n, m, count = len(result.x), len(result.multipliers), int(model.options[0])
    lines: list[object] = [message, "", "Options", *model.options[: 1 + count], m, m, n, n]
    lines += [*np.nan_to_num(duals(result, model.sign)).tolist(), *result.x.tolist()]
    lines.append(f"objno 0 {_CODES[result.status]}")
    for name, costs in reduced_costs(result, model.sign).items():
        real_on_variables = 4
        lines += [f"suffix {real_on_variables} {n} {len(name) + 1} 0 0", name]
        lines += [f"{j} {cost!r}" for j, cost in enumerate(costs.tolist())]
    return "".join(f"{line}\n" for line in lines)


def _ascii(text: str) -> str:
    """For a pipe or a file whose reader may expect any encoding."""
    return text.replace("≤", "<=").encode("ascii", "backslashreplace").decode()
