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


def external_function(call: Any) -> Any:
    """The ExternalFunction that an expression calls."""
    return call._fcn
