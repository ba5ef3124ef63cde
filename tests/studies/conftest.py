"""Small real runs, and made-up designs on every kind of mesh."""

import numpy as np
import pytest
import skfem

import studies
from fem.grid import Grid
from fem.mesh import Mesh
from fem.model import Marks
from fem.places import at
from studies.results.file_layout import describe

BOX = np.array([3.5, 2.0, 1.2])
ORIGIN = np.array([-1.0, 4.0, 0.5])


def _mesh(kind):
    """A mesh of the box; "grid" kinds have a corner cut out."""
    dim = 2 if kind in ("grid2", "triangle", "triangle6", "quad") else 3
    place = {"size": BOX[:dim].tolist(), "origin": ORIGIN[:dim].tolist()}
    if kind.startswith("grid"):
        return Grid(*(7, 5, 3)[:dim], **place, cutouts=[at(x=(1.5, 2.5), y=(5.2, 6))])
    grid = Grid(*(7, 5, 3)[:dim], **place)
    if kind in ("quad", "hexahedron"):
        order = np.random.default_rng(0).permutation(grid.n_nodes)
        return Mesh(grid.points[order], np.argsort(order)[grid.cells], kind)
    ticks = [np.unique(along) for along in grid.points.T]
    simplices = (skfem.MeshTri, skfem.MeshTet)[dim - 2].init_tensor(*ticks).oriented()
    points, cells = simplices.p.T, simplices.t.T
    if kind[-1].isdigit():
        edges = cells[:, [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)][: 3 * dim - 3]]
        ends, middle = np.unique(np.sort(edges).reshape(-1, 2), axis=0, return_inverse=True)
        cells = np.c_[cells, len(points) + middle.reshape(len(cells), -1)]
        points = np.r_[points, points[ends].mean(axis=1)]
    return Mesh(points, cells, kind)


@pytest.fixture(
    scope="session",
    params=["grid2", "triangle", "triangle6", "quad", "grid3", "tetra", "tetra10", "hexahedron"],
)
def any_mesh(request):
    return _mesh(request.param)


@pytest.fixture(scope="session")
def beam():
    """A healthy run."""
    return studies.run("mbb88", mesh=(36, 12), radius=1.5)


@pytest.fixture(scope="session")
def overstressed():
    """A run whose stress limit cannot be met."""
    return studies.run("lbracket", mesh=(15, 15), radius=1.5, stress=0.02, max_iterations=25)


@pytest.fixture(scope="session")
def designed(beam):
    """Makes a run with the beam's history and any design."""

    def make(mesh, density, fields=None, snapshots=None, cases=("default",), **attrs):
        ends = mesh.points[mesh.cells[[0, -1], 0]]
        held, down = np.ones((1, mesh.dim), bool), -np.eye(mesh.dim)[[1]]
        marks = Marks(ends[:1], held, ends[1:], down, np.zeros(1, int))
        history = beam.drop_dims(["x", "y", "axis", "case", "snapshot", "load"])
        design = describe(mesh, density, marks, cases, fields, snapshots)
        return history.merge(design).assign_attrs(beam.attrs | attrs)

    return make
