"""Topology optimization studies: all that a study script needs, and the ways to run one.

The names are listed in __init__.pyi. Each is imported when first used, so that the command line
starts at once.
"""

from fem.lazy import from_stub

__all__, __getattr__ = from_stub(__name__, __file__)


def __dir__() -> list[str]:
    return __all__
