"""Many runs as one dataset, or as one table."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from slpmodel.errors import InputError
from studies.diagnosis import explain
from studies.sources import RunSource, open_run

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_SUMMARY = (
    *("title", "status", "message", "feasible", "objective", "violation", "optimizer", "lp_solver"),
    *("iterations", "evaluations", "rejected_share", "restoration_share"),
)


def load_runs(runs: "RunSource | Iterable[RunSource] | Mapping[str, RunSource]") -> "xr.Dataset":
    """The runs' trails along a new dimension `run`, padded with NaN to the longest.

    `runs` is a file, a folder, a dataset, or a list or mapping of them. Each run's `status` is
    there too, and its `density` if all are on one mesh.
    """
    import xarray as xr

    named = named_runs(runs)
    first = next(iter(named.values()))
    geometry = ("points", "cells", "x", "y", "z")

    def mesh(run: "xr.Dataset") -> list[Any]:
        return [run[name].values.tobytes() for name in geometry if name in run.variables]

    same = all("density" in run and mesh(run) == mesh(first) for run in named.values())
    parts = [
        run[[n for n in run.data_vars if run[n].dims == ("iteration",)] + ["density"] * same]
        for run in named.values()
    ]
    joined = xr.concat(parts, "run", data_vars="all", join="outer", combine_attrs="drop_conflicts")
    joined["status"] = ("run", [run.attrs["status"] for run in named.values()])
    return joined.assign_coords(run=list(named))


def summarize(runs: "RunSource | Iterable[RunSource] | Mapping[str, RunSource]") -> "pd.DataFrame":
    """One row for each run."""
    import pandas as pd

    rows = {name: summary_row(run) for name, run in named_runs(runs).items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("run")


def summary_row(run: "xr.Dataset") -> dict[str, Any]:
    facts = explain(run)
    extra = {"seconds": facts["seconds"]["total"], "greyness": facts["greyness"]}
    return {name: facts[name] for name in _SUMMARY} | extra


def named_runs(runs: Any) -> dict[str, "xr.Dataset"]:
    """Runs by their files' names, which are numbered where they repeat."""
    if hasattr(runs, "data_vars") or isinstance(runs, str | os.PathLike):
        runs = [runs]
    if isinstance(runs, Mapping):
        return {str(name): open_run(run) for name, run in runs.items()}
    named: dict[str, xr.Dataset] = {}
    for source in runs:
        is_path = isinstance(source, str | os.PathLike)
        inside = is_path and Path(source).is_dir()
        for item in (
            sorted(set(Path(source).glob("*.nc")) - {Path(source, "sweep.nc")})
            if inside
            else [source]
        ):
            name = Path(item).stem if is_path else item.attrs.get("title", "run")
            named[f"{name} ({len(named) + 1})" if name in named else name] = open_run(item)
    if not named:
        raise InputError("there is no run file to load")
    return named
