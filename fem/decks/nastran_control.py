"""The executive and case control of a Nastran deck, which choose its subcases."""

import re
from dataclasses import dataclass, field, replace

from fem.decks.problem import Problem
from fem.meshfile.nastran import Bulk
from fem.meshfile.text import Row

UNSUPPORTED = "it is not supported, and may change the answer; only linear problems are taken"

_KINDS = {
    **dict.fromkeys(("101", "1", "24", "SESTATIC", "SESTATICS", "STATIC", "STATICS"), "static"),
    **dict.fromkeys(("103", "3", "SEMODES", "MODES", "MODAL"), "frequency"),
}
_PASSED = (  # Nastran tells commands by their first four letters
    *(
        "TITL",
        "ID",
        "TIME",
        "CEND",
        "ASSI",
        "INIT",
        "NAST",
        "DIAG",
        "GEOM",
        "APP",
        "DOMA",
        "SEAL",
        "SUPE",
    ),
    *(
        "ECHO",
        "MAXL",
        "LINE",
        "SET",
        "OUTP",
        "FORM",
        "SCRE",
        "SYSS",
        "WEIG",
        "GROU",
        "AUTO",
        "POST",
    ),
    *(
        "DISP",
        "VECT",
        "STRE",
        "ELST",
        "STRA",
        "FORC",
        "ELFO",
        "SPCF",
        "MPCF",
        "OLOA",
        "GPFO",
        "ESE",
    ),
    *(
        "GPST",
        "STRF",
        "SURF",
        "VOLU",
        "ELSD",
        "GPSD",
        "ELSU",
        "MEFF",
        "EKE",
        "SVEC",
        "RESV",
        "UNIT",
    ),
)
_STATEMENT = re.compile(r"(\w*)\s*(?:\([^)]*\))?[\s=,]*(.*)")


@dataclass
class Subcase:
    """`sets` has the statements that choose its LOAD, SPC, MPC, METH, TEMP and INIT sets."""

    name: str
    where: str
    kind: str = ""
    sets: dict[str, Row] = field(default_factory=dict)


def subcases(bulk: Bulk, problem: Problem) -> list[Subcase]:
    """Each starts from what stands above the first. Bulk data alone has none."""
    above = current = Subcase("subcase 1", "the case control")
    found: list[Subcase] = []
    for row in bulk.control:
        match = _STATEMENT.match(row.fields[0])
        command, value = row.name[:4], match[2].strip() if match else ""
        if command == "SUBC" and not row.name.startswith("SUBCO"):
            current = replace(
                above, name=f"subcase {value}", where=row.where, sets=dict(above.sets)
            )
            found.append(current)
        elif command in ("LOAD", "SPC", "MPC", "METH") and not row.name.startswith("LOADS"):
            current.sets[command] = replace(row, fields=[value])
        elif command == "TEMP":
            use = re.match(r"\w*\s*(?:\(\s*(\w{4}))?", row.fields[0].upper())
            if use and use[1] != "MATE":  # which only a MATT1 would heed
                current.sets["INIT" if use[1] == "INIT" else "TEMP"] = replace(row, fields=[value])
        elif command in ("SOL", "ANAL"):
            if value.upper() not in _KINDS:
                raise row.error(f"{value[:20]} is not supported; use 101 (statics) or 103 (modes)")
            current.kind = _KINDS[value.upper()]
        elif command == "PARA":
            fields = re.split(r"[\s,]+", value.upper())
            bulk.cards["PARAM"].append(replace(row, fields=fields))
        elif command in ("LABE", "SUBT"):
            if value and current is not above:
                current.name = value
        elif command in _PASSED:
            if command not in ("CEND", "TITL"):
                problem.pass_over(row.name, row.where)
        else:
            raise row.error(UNSUPPORTED)
    found = found or [above] * bool(above.sets)
    for subcase in found:
        modes = "METH" in subcase.sets and "LOAD" not in subcase.sets
        subcase.kind = subcase.kind or ("frequency" if modes else "static")
    return found
