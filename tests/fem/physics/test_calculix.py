import numpy as np
import pytest

from fem import (
    Buckling,
    Coupling,
    Cylindrical,
    Force,
    Material,
    Model,
    Moment,
    Point,
    Spin,
    Support,
    Warming,
    at,
)

STEEL = Material(young=1000, density=2)
ELASTIC = "*ELASTIC\n1000, 0.3\n*DENSITY\n2"
SETS = {"ROOT": at(x=0), "TIP": at(x=3)}
TIP = Force(at(x=3), (0.3, -1, 0.5), each=True)
CLOAD = "*CLOAD\nTIP, 1, 0.3\nTIP, 2, -1\nTIP, 3, 0.5"


def deck(loads, material=ELASTIC, model="", section="", step="\n*STATIC"):
    return f"""{model}
*MATERIAL, NAME=M\n{material}\n*SOLID SECTION, ELSET=EALL, MATERIAL=M{section}
*BOUNDARY\nROOT, 1, 3\n*STEP{step}\n{loads}
*NODE PRINT, NSET=NALL\nU\n*END STEP"""


def agree(rows, mesh, material, supports, loads, within=2e-6, **options):
    model = Model(mesh, material, [Support(at(x=0)), *supports], loads, **options)
    ours = model.analyse(np.ones(mesh.n_cells), 3).displacement()
    theirs = np.array([row[1:] for row in rows if len(row) == 4][-mesh.n_nodes :], dtype=float)
    assert ours == pytest.approx(theirs, abs=within * np.abs(theirs).max())


@pytest.mark.parametrize(
    ("kind", "element"),
    [
        ("hexahedron", "C3D8"),
        ("hexahedron/incompatible", "C3D8I"),
        ("hexahedron/reduced", "C3D8R"),
        ("hexahedron20", "C3D20"),
        ("hexahedron20/reduced", "C3D20R"),
        ("wedge/reduced", "C3D6"),
        ("wedge15", "C3D15"),
        ("tetra10", "C3D10"),
    ],
)
def test_elements_are_those_of_calculix(block, calculix, kind, element):
    # When distorted, these two of CalculiX's fail the patch test that ours pass.
    mesh = block(kind, jitter=0.0 if element in ("C3D8I", "C3D8R") else 0.2)
    agree(calculix(mesh, element, deck(CLOAD), SETS), mesh, STEEL, [], [TIP])


@pytest.mark.parametrize(
    ("axes", "orientation"),
    [
        ([(1, 2, 0.5), (0, 1, 1)], "\n1, 2, 0.5, 0, 1, 1"),
        (Cylindrical((-1, -2, 0), (1, 0, 2)), ", SYSTEM=CYLINDRICAL\n-1, -2, 0, 0, -2, 2"),
    ],
)
def test_a_turned_orthotropic_material(block, calculix, axes, orientation):
    mesh = block("hexahedron20", jitter=0.1)
    wood = Material(young=(900, 300, 100), poisson=(0.3, 0.2, 0.4), shear=(80, 60, 30), axes=axes)
    constants = "*ELASTIC, TYPE=ENGINEERING CONSTANTS\n900, 300, 100, 0.3, 0.2, 0.4, 80, 60\n30"
    text = deck(CLOAD, constants, f"*ORIENTATION, NAME=O{orientation}", ", ORIENTATION=O")
    agree(calculix(mesh, "C3D20", text, SETS), mesh, wood, [], [TIP])


def test_a_spin_about_a_skew_axis_with_a_prescribed_displacement(block, calculix):
    mesh = block("hexahedron20")
    text = deck("*DLOAD\nEALL, CENTRIF, 9, -1, 0.5, 0, 0.6, 0, 0.8\n*BOUNDARY\nTIP, 2, 2, 0.05")
    moved, spin = Support(at(x=3), fix="y", value=0.05), Spin((-1, 0.5, 0), (3, 0, 4), 3)
    agree(calculix(mesh, "C3D20", text, SETS), mesh, STEEL, [moved], [spin])


def test_a_rigid_body_that_is_loaded_and_partly_held(block, calculix):
    mesh, point = block("hexahedron", jitter=0.2), Point((4, 0.5, 2))
    body = "*NODE\n901, 4, 0.5, 2\n902, 0, 0, 0\n*RIGID BODY, NSET=TIP, REF NODE=901, ROT NODE=902"
    text = deck("*CLOAD\n901, 2, -1\n902, 1, 3\n*BOUNDARY\n901, 3, 3, 0.01\n902, 2, 2", model=body)
    supports = [Coupling(point, at(x=3), rigid=True), Support(point, fix="z ry", value=(0.01, 0))]
    loads = [Force(point, (0, -1, 0)), Moment(point, (3, 0, 0))]
    agree(calculix(mesh, "C3D8", text, SETS), mesh, STEEL, supports, loads)


@pytest.mark.parametrize(("kind", "element"), [("hexahedron", "C3D8"), ("tetra10", "C3D10")])
def test_an_uneven_warming(block, calculix, kind, element):
    mesh = block(kind, jitter=0.2)
    x, y, z = mesh.points.T
    change = 5 + x * y - 3 * z**2
    given = "\n".join(f"{i}, {t:.12g}" for i, t in enumerate(change, 1))
    material = f"{ELASTIC}\n*EXPANSION, TYPE=ORTHO\n0.01, 0.02, 0.005"
    start = "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNALL, 0"
    rows = calculix(mesh, element, deck(f"*TEMPERATURE\n{given}", material, start), SETS)
    agree(rows, mesh, Material(young=1000, expansion=(0.01, 0.02, 0.005)), [], [Warming(change)])


@pytest.mark.parametrize(("kind", "element"), [("hexahedron", "C3D8"), ("tetra10", "C3D10")])
def test_buckling_under_a_slanted_load(block, calculix, kind, element):
    mesh = block(kind, (6, 2, 1), (3, 0.4, 0.2), jitter=0.1)
    loads = "*CLOAD\nTIP, 1, -0.001\nTIP, 2, 0.0004"
    rows = calculix(mesh, element, deck(loads, step="\n*BUCKLE\n3, 1e-8"), SETS)
    theirs = [float(row[1]) for row in rows if len(row) == 2 and row[0].isdigit()]
    model = Model(mesh, STEEL, [Support(at(x=0))], [Force(at(x=3), (-1e-3, 4e-4, 0), each=True)])
    ours = Buckling(modes=3, exponent=1).shapes(model.analyse(np.ones(mesh.n_cells), 3))[0]
    assert ours == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize(("kind", "element"), [("hexahedron", "C3D8"), ("tetra10", "C3D10")])
def test_large_displacements(block, calculix, kind, element):
    mesh = block(kind, (6, 2, 1), (3, 0.4, 0.3), jitter=0.1)
    loads = "*CLOAD\nTIP, 2, -0.04\nTIP, 3, 0.03"
    rows = calculix(mesh, element, deck(loads, step=", NLGEOM\n*STATIC\n0.1, 1"), SETS)
    tip = Force(at(x=3), (0, -0.04, 0.03), each=True)
    assert abs(float(rows[-1][3])) > 0.3
    agree(rows, mesh, STEEL, [], [tip], within=2e-4, large_displacements=True)
