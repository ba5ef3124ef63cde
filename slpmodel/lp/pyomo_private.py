"""All that reaches into Pyomo's private parts. Its test fails when Pyomo changes under it."""

from contextlib import suppress
from typing import Any

from pyomo.common import dependencies


def skip_scipy_hook() -> None:
    """Keep `import scipy` from importing scipy.stats and most of the rest, as Pyomo makes it do.

    Pyomo still imports them when it first uses SciPy itself. This changes Pyomo for the whole
    process, so it is for processes that are ours alone.
    """
    with suppress(AttributeError, KeyError):
        del dependencies.DeferredImportCallbackFinder._callbacks["scipy"]


def attach_symbols(results: Any, symbols: Any) -> None:
    """Tell `model.solutions.load_from(results)` which component each name in `results` means."""
    results._smap = symbols


def highs_behind(
    interface: Any, columns: list[Any], rows: list[Any]
) -> tuple[Any, list[int], list[int]] | None:
    """The HiGHS instance that Pyomo keeps up to date, and where columns and rows are in it.

    On a small LP, Pyomo's `solve` spends most of its time copying its configuration and
    redirecting output. None means that every solve must go that way.
    """
    try:
        return (
            interface._solver_model,
            [interface._pyomo_var_to_solver_var_map[id(column)] for column in columns],
            [interface._pyomo_con_to_solver_con_map[row] for row in rows],
        )
    except (AttributeError, KeyError):
        return None
