"""The paper's Tables 1 to 4, with our runs beside its figures."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from slpmodel import runfile
from studies.definition.names import OPTIMIZERS
from studies.definition.paper import cells
from studies.sweeps.cases import Case
from studies.sweeps.sweeping import complete
from studies.views.figures import save_gallery

_NOTE = """Each entry is objective / evaluations / seconds; the paper counts iterations, and its
seconds are Matlab's on a Pentium D. In the sensitivity rows the paper gives its surrogate (36), and
we give the true objective. A word in brackets marks a run that did not converge."""


def write_tables(folder: Path, jobs: int | None, tell: Callable[[str], None]) -> bool:
    """Run the missing cells, and write tables.md and the galleries. True if all are feasible."""
    keys = [(study, name, optimizer) for study, name in cells() for optimizer in OPTIMIZERS]
    cases = [
        Case(
            key[0],
            folder.resolve() / f"{'-'.join(key)}.nc",
            {"filter": key[1], "optimizer": key[2]},
        )
        for key in keys
    ]
    rows = dict(zip(keys, complete(cases, jobs, None, tell), strict=True))
    lines = ["# The tables of Gomes and Senne", "", _NOTE]
    for number, study in enumerate(dict.fromkeys(key[0] for key in keys), 1):
        lines += ["", f"## Table {number}: {study}", ""]
        lines += ["| filter | our SLP | our CCSA | paper's SLP | paper's CCSA |", "|---" * 5 + "|"]
        for (owner, name), cell in cells().items():
            if owner == study:
                ours = [_entry(rows[study, name, optimizer]) for optimizer in OPTIMIZERS]
                theirs = [
                    f"{float(cell[f'{o}_objective']):.6g} / "
                    f"{cell[f'{o}_iterations']} / {cell[f'{o}_seconds']}"
                    for o in OPTIMIZERS
                ]
                lines.append(f"| {' | '.join([name, *ours, *theirs])} |")
        runs = {
            f"{name}, {optimizer}: {row['objective']:.5g}": runfile.load(folder / row["file"])
            for (owner, name, optimizer), row in rows.items()
            if owner == study and "file" in row
        }
        if runs:
            save_gallery(runs, folder / f"{study}.png", columns=4)
            lines += ["", f"![The designs]({study}.png)"]
    with runfile.replacing(folder / "tables.md") as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")
    tell(f"wrote {folder / 'tables.md'}")
    return all(row.get("feasible") for row in rows.values())


def _entry(row: dict[str, Any]) -> str:
    if "file" not in row:
        return "failed"
    remarks = [row["status"]] * (row["status"] != "converged") + ["INFEASIBLE"] * (
        not row["feasible"]
    )
    remark = f" ({', '.join(remarks)})" if remarks else ""
    return f"{row['objective']:.6g} / {row['evaluations']} / {row['seconds']:.1f}{remark}"
