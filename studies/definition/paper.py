"""The settings and results of Gomes and Senne's Tables 1 to 4 (section 5.2)."""

import csv
from functools import cache
from pathlib import Path
from typing import Any


@cache
def cells() -> dict[tuple[str, str], dict[str, str]]:
    """The rows of the paper's tables, by study and filter."""
    with (Path(__file__).parent / "paper_tables.csv").open(newline="") as file:
        return {(row["study"], row["filter"]): row for row in csv.DictReader(file)}


def paper_settings(study: str, filter: str) -> dict[str, Any]:
    """The `Study` arguments with which the paper ran `filter` on `study`.

    A filter that the paper did not run takes the radius and δ₀ of its nearest relative.
    """
    relative = {"open": "erosion", "close": "dilation"}.get(filter, "density")
    cell = cells().get((study, filter)) or cells()[study, relative]
    return {
        "filter": filter,
        "radius": float(cell["radius"] or 0),
        "kernel": "gaussian",
        "neighbourhood": "square",
        "penalty": (1, 2, 3, 4, 5, 6) if filter == "sinh" else (1, 2, 3),
        "zeta": 100,
        "min_density": 1e-3,
        "min_stiffness": 0,
        "levels": 1,
        "options": {
            "delta": float(cell["slp_delta0"]),
            "move_limits": filter != "none",  # measured: with no filter they gain nothing
            "ftol": 0,
            "ftol_abs": 1e-3,
            "patience": 3,
            "maxiter": 500,
        },
    }
