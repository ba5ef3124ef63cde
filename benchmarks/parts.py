"""The Gmsh bracket from script to STL, and the L-bracket's true peak stress."""

from pathlib import Path
from tempfile import TemporaryDirectory

import trimesh
from bracket_mesh import write_bracket
from common import RESULTS, publish, table

import studies
from studies.results.file_layout import mesh_of

if __name__ == "__main__":
    RESULTS.mkdir(exist_ok=True)
    with TemporaryDirectory() as name:
        write_bracket(mesh := Path(name, "bracket.msh"))
        run = studies.run(Path(__file__).parents[1] / "docs" / "bracket.py", file=str(mesh))
        studies.export(run, stl := Path(name, "bracket.stl"))
        part = trimesh.load(stl)
    studies.plot(run, RESULTS / "bracket.png")
    volume = mesh_of(run).volumes @ run["density"].values
    limited = studies.run("lbracket")
    stiffest = studies.run("lbracket", stress=0, volume=float(limited["objective"][-1]))
    studies.plot(limited, RESULTS / "lbracket.png")
    peak, limit = float(limited["stress"].max()), float(limited["constraint_upper"][-1])
    rows = [
        ["bracket: tetrahedra", f"{run.sizes['cell']:,}"],
        ["bracket: end", f"{run.attrs['status']} in {float(run['elapsed'][-1]):.0f} s"],
        ["bracket: STL is watertight", part.is_watertight],
        ["bracket: STL's volume against the design's", f"{part.volume / volume - 1:+.2%}"],
        ["lbracket: end", limited.attrs["status"]],
        ["lbracket: true peak against its limit", f"{peak / limit - 1:+.2%}"],
        [
            "lbracket: against the stiffest design's",
            f"{peak / float(stiffest['stress'].max()) - 1:+.0%}",
        ],
    ]
    pictures = "![The bracket](bracket.png)\n\n![The L-bracket](lbracket.png)"
    publish("parts", "# Parts", __doc__, table(["measure", "result"], rows), pictures)
