"""The record of every trial, and its form as an xarray dataset."""

from collections.abc import Mapping
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

COLUMNS = {
    "objective": "objective at the current point",
    "violation": "largest constraint violation at the current point",
    "infeasibility": "φ at the current point, of the scaled constraints",
    "trial_objective": "objective at the trial point",
    "theta": "penalty parameter θ",
    "delta": "trust-region radius δ",
    "actual_reduction": "actual reduction of the merit function",
    "predicted_reduction": "predicted reduction of the merit function",
    "ratio": "actual over predicted reduction",
    "accepted": "1 if the step was taken",
    "restoration": "1 if the step only reduces the infeasibility",
    "step_norm": "‖s‖∞, in the scale of δ",
    "stage": "stage of the run",
    "evaluations": "evaluations of the problem's functions so far",
    "elapsed": "seconds since the run began",
    "time_lp": "seconds in the subproblems",
    "time_evaluation": "seconds in the problem's functions",
}
_WHOLE = ("stage", "evaluations")

Row = dict[str, float]


class History:
    """Rows of a run, one for each start and each trial. It may span several stages."""

    def __init__(self, began: float | None = None) -> None:
        self.rows: list[Row] = []
        self.stage = 0
        self.began = perf_counter() if began is None else began

    def add(self, evaluations: int, **values: float) -> Row:
        """Append a row that took `evaluations` more evaluations."""
        before = self.rows[-1]["evaluations"] if self.rows else 0
        row = dict.fromkeys(COLUMNS, np.nan) | values
        row |= {
            "stage": self.stage,
            "evaluations": before + evaluations,
            "elapsed": perf_counter() - self.began,
        }
        self.rows.append(row)
        return row

    def out_of_time(self, limit: float | None) -> str | None:
        """The status of a run that has lasted `limit` seconds; None until then."""
        return "time_limit" if limit is not None and perf_counter() - self.began >= limit else None

    def to_dataset(self, extra: Mapping[str, str] | None = None) -> "xr.Dataset":
        """The rows along `iteration`. `extra` has the long names of a caller's own columns."""
        import xarray as xr

        def column(name: str) -> np.ndarray:
            kind = np.int32 if name in _WHOLE else float
            return np.array([row[name] for row in self.rows], dtype=kind)

        columns = COLUMNS | dict(extra or {})
        index = ("iteration", np.arange(len(self.rows)), {"long_name": "start or trial step"})
        return xr.Dataset(
            {name: ("iteration", column(name), {"long_name": columns[name]}) for name in columns},
            coords={"iteration": index},
        )
