"""A model's sets, materials, supports and loads in the run file, for the export of a deck.

Everything is stated on the mesh's nodes, and on further nodes that are in no cell: two for each
reference point (its motion and its rotation), and one for each sum that a spring or a support acts
on. So every coupling is a set of equations. An unknown's key is SLOTS · node + axis.
"""

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fem.arrays import Floats, Indices
from slpmodel.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

SLOTS = 4
TEMPERATURE = 3
"""The axis of a temperature."""

_VARIABLES = {
    "setup_row": "row of an entry in one of the tables that `setup` lists",
    "setup_column": "its column: a node, a cell or an unknown",
    "setup_value": "its value",
}

Entries = tuple[Indices, Indices, Floats]
"""Rows, columns and values of a sparse table."""


@dataclass
class Statement:
    """`header` has the lists "cases", "groups", "materials", "formulations" and "accelerations".

    | table                   | row          | column              | value           |
    | held, loads             | case         | unknown             | its value, load |
    | warmings                | case         | node                | its change      |
    | relations               | equation     | unknown             | coefficient     |
    | fits                    | equation     |                     |                 |
    | springs, masses         |              | unknown; node       | stiffness; mass |
    | points                  | further node | axis                | coordinate      |
    | numbers                 |              | node                | its file's      |
    | nodes, cells, faces     | group        | node; cell; cell    | the face's side |
    | materials, formulations | which        | cell, unless it has the first         |
    | regions                 | acceleration | cell                |                 |
    """

    header: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[Entries]] = field(default_factory=dict)

    def add(self, name: str, rows: Any, columns: Any, values: Any = 0.0) -> None:
        rows, columns, values = map(np.ravel, np.broadcast_arrays(rows, columns, values))
        self.tables.setdefault(name, []).append((rows, columns, values))

    def table(self, name: str) -> Entries:
        parts = [(np.zeros(0),) * 3, *self.tables.get(name, ())]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return rows.astype(int), columns.astype(int), values

    def added_to(self, run: "xr.Dataset") -> "xr.Dataset":
        tables = {name: self.table(name) for name in self.tables}
        columns = map(np.concatenate, zip(self.table(""), *tables.values(), strict=True))
        variables = {
            name: ("setup_entry", values, {"long_name": long_name})
            for (name, long_name), values in zip(_VARIABLES.items(), columns, strict=True)
        }
        lengths = {name: len(rows) for name, (rows, _, _) in tables.items()}
        header = json.dumps(self.header | {"tables": lengths})
        return run.assign(variables).assign_attrs(setup=header)

    @classmethod
    def of_run(cls, run: "xr.Dataset") -> "Statement":
        if "setup" not in run.attrs or "setup_row" not in run:
            raise InputError(
                "this run does not hold its supports and loads, which a deck needs: it is "
                "unfinished, or from an earlier release; resume it, or run its study again"
            )
        statement, start = cls(json.loads(run.attrs["setup"])), 0
        for name, length in statement.header["tables"].items():
            statement.add(name, *(run[v].values[start : start + length] for v in _VARIABLES))
            start += length
        return statement
