"""One HTML file that shows runs, or a sweep, and needs no network."""

import base64
import io
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from slpmodel import runfile
from studies.analysis import named_runs
from studies.diagnosis import explain, in_words
from studies.layout import cell_values
from studies.plotting import TRAILS, picture
from studies.sources import RunSource, checked_output

if TYPE_CHECKING:
    import xarray as xr


def report(runs: "RunSource | Iterable[RunSource]", path: str | os.PathLike[str]) -> None:
    """Write the report of some runs, or of a sweep given by its folder or its sweep.nc."""
    checked_output(path, (".html", ".htm"))
    sources: Any = (
        [runs] if hasattr(runs, "data_vars") or isinstance(runs, str | os.PathLike) else runs
    )
    sweeps, plain = [], []
    for source in sources:
        table = None
        if isinstance(source, str | os.PathLike):
            table = Path(source, "sweep.nc") if Path(source).is_dir() else Path(source)
        if table and table.name == "sweep.nc" and table.exists():
            sweep, files = _sweep(table)
            sweeps.append(sweep)
            plain += files
        else:
            plain.append(source)
    named = named_runs(plain) if plain else {}
    frames = max(240 // max(len(named), 1), 4)
    data = {"sweeps": sweeps, "runs": [_run(name, run, frames) for name, run in named.items()]}
    # With no "<" in it, no title can close the script that holds the data.
    text = json.dumps(data, allow_nan=False).replace("<", "\\u003c")
    page = (Path(__file__).parent / "report.html").read_text(encoding="utf-8")
    with runfile.replacing(path) as temporary:
        temporary.write_text(page.replace("__DATA__", text), encoding="utf-8")


def _run(name: str, run: "xr.Dataset", most: int) -> dict[str, Any]:
    frames = []
    if "snapshots" in run:
        densities, iterations = cell_values(run, "snapshots"), run["snapshot_iteration"].values
        most = most if run["density"].ndim == 2 else min(most, 10)  # others are slow to draw
        for i in np.unique(np.linspace(0, len(iterations) - 1, most).round().astype(int)):
            buffer = io.BytesIO()
            picture(run, densities[i], 640).save(buffer, "PNG")
            frames.append([int(iterations[i]), base64.b64encode(buffer.getvalue()).decode()])
    facts = explain(run)
    return {
        "name": name,
        "good": facts["feasible"] and facts["status"] == "converged",
        "text": in_words(facts),
        "trails": {n: _numbers(run[n].values) for n in TRAILS},
        "accepted": _numbers(run["accepted"].values),
        "stage": run["stage"].values.tolist(),
        "frames": frames,
    }


def _sweep(path: Path) -> tuple[dict[str, Any], list[Path]]:
    """The cases, on one curve for each combination of all but the first varied setting."""
    table = runfile.load(path)
    first, *others = table["objective"].dims
    cases, files = [], []
    for row in table.to_dataframe([*others, first]).reset_index().to_dict("records"):
        file = path.parent / Path(row["file"]).name  # never outside the folder
        files += [file] if row["file"] else []
        cases.append(
            {
                "x": row[first],
                "curve": ", ".join(f"{name}={row[name]}" for name in others),
                "objective": _numbers([row["objective"]])[0],
                "good": bool(row["feasible"] and row["status"] == "converged"),
                "message": row["message"],
                "run": file.stem if row["file"] else None,
            }
        )
    return {"title": table.attrs["title"], "axis": first, "cases": cases}, files


def _numbers(values: Any) -> list[float | None]:
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values]
