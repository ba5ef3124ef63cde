"""Topology optimization studies: all that a study script needs, and the ways to run one.

Names are imported when first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "fem.grid": ["Grid"],
    "fem.loads": ["Force", "Gravity", "Heat", "Pressure", "Traction"],
    "fem.material": ["Material"],
    "fem.meshfile": ["read_mesh"],
    "fem.places": ["at", "ball", "near"],
    "fem.responses": [
        "Compliance",
        "Custom",
        "Displacement",
        "Frequency",
        "MutualEnergy",
        "Stress",
        "ThermalCompliance",
        "Volume",
    ],
    "fem.supports": ["PointMass", "Sink", "Spring", "Support"],
    "studies.results.summaries": ["load_runs", "summarize"],
    "studies.results.diagnosis": ["explain"],
    "studies.views.exporting": ["export"],
    "studies.definition.filters": ["Filter"],
    "studies.definition.paper": ["paper_settings"],
    "studies.views.figures": ["plot"],
    "studies.views.reporting": ["report"],
    "studies.runner.running": ["run"],
    "studies.definition.study": ["Study", "Worst"],
    "studies.sweeps.sweeping": ["sweep"],
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'studies' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
