import numpy as np
import pytest

from fem import (
    Buckling,
    Force,
    Gravity,
    Grid,
    Material,
    Model,
    ModelError,
    Remote,
    Support,
    Traction,
    Warming,
    at,
    near,
)

CLAMP = Support(at(x=0))
MATERIAL = Material(young=5e4, poisson=0, expansion=1e-4)
EULER = np.pi**2 * 5e4 / 12 / 60**2


def lowest(mesh, supports, loads, density=1.0, **options):
    model = Model(mesh, MATERIAL, supports, loads, **options)
    return Buckling()(model.analyse(np.broadcast_to(density, mesh.n_cells), 3)).exact


@pytest.mark.parametrize(
    "kind", ["quad8", "quad/incompatible", "mixed3q", "hexahedron/incompatible"]
)
def test_eulers_column(block, kind):
    mesh = block(kind, (15, 1, 1), (30, 1, 2))
    load = Traction(at(x=30), total=(-1, 0, 0)[: mesh.dim])
    assert lowest(mesh, [CLAMP], [load]) == pytest.approx(EULER * (mesh.dim - 1), rel=4e-3)


def test_a_column_under_its_weight_or_between_walls_when_warmed(block):
    mesh = block("quad8", (20, 1), (30, 1))
    assert lowest(mesh, [CLAMP], [Gravity((-1, 0))]) == pytest.approx(
        7.837 * 5e4 / 12 / 30**3, 3e-3
    )
    walls = [Support(at(x=0) | at(x=30), fix="x"), Support(at(x=0, y=0) | at(x=30, y=0))]
    assert lowest(mesh, walls, [Warming(1)]) == pytest.approx(16 * EULER / 5, rel=0.01)


@pytest.mark.parametrize("void", [0.0, 0.02, 0.08])
@pytest.mark.parametrize("solver", ["banded", "multigrid"])
def test_void_has_no_modes_of_its_own(void, solver):
    load, wide = Traction(at(x=60, y=(4, 8)), total=(-1, 0)), Grid(60, 12)
    alone = lowest(Grid(60, 4, origin=(0, 4)), [CLAMP], [load])
    density = np.where(abs(wide.centers[:, 1] - 6) < 2, 1, void)
    assert lowest(wide, [CLAMP], [load], density, solver=solver) == pytest.approx(alone, rel=0.02)


@pytest.mark.parametrize("kind", ["grid", "mixed2", "hexahedron/incompatible", "tetra10"])
def test_gradient_over_two_cases(block, kind, check_gradient):
    mesh = Grid(6, 4, size=(3, 2)) if kind == "grid" else block(kind, jitter=0.1)
    dim, x = mesh.dim, np.random.default_rng(0).uniform(0.3, 0.9, mesh.n_cells)
    loads = [
        Force(at(x=3), (-1, 0.3, 0.1)[:dim], case="a"),
        Gravity((-0.1, 0, 0)[:dim], case="a"),
        Remote(at(x=3), force=(-1.4, -0.2, 0)[:dim], case="b"),
    ]
    model, response = Model(mesh, MATERIAL, [CLAMP], loads), Buckling(exponent=8)
    x[1] = 0.07
    gradient = response(model.analyse(x, 3)).gradient()
    check_gradient(lambda x: response(model.analyse(x, 3)).value, gradient, x, 1e-5, 1e-4)


def test_it_is_smooth_where_two_factors_coincide(check_gradient):
    model = Model(Grid(12, 2, 2), MATERIAL, [CLAMP], [Traction(at(x=12), total=(-1, 0, 0))])
    x, response = np.full(48, 0.6), Buckling(modes=3)
    value = response(model.analyse(x, 3))
    assert value.value == pytest.approx(value.exact * 2 ** (-1 / 30), rel=1e-6)
    check_gradient(lambda x: response(model.analyse(x, 3)).value, value.gradient(), x, 1e-5, 1e-4)


@pytest.mark.parametrize("load", [Traction(at(x=24), total=(1, 0)), Force(near(24, 4), (1, 0))])
def test_a_pull_is_named(load):
    with pytest.raises(ModelError, match="next to nothing in compression"):
        Buckling().check(Model(Grid(24, 8), Material(), [CLAMP], [load]))


@pytest.mark.parametrize("solver", ["banded", "multigrid"])
def test_a_beam_that_is_pulled_and_bent_buckles_only_under_the_right_sign(solver):
    from scipy.linalg import eigh

    grid = Grid(16, 6)
    loads = [Traction(at(x=16), total=(3, 1))]
    model = Model(grid, MATERIAL, [CLAMP], loads, solver=solver)
    analysis, free = model.analyse(np.ones(96), 3), ~model.elastic[0].system.fixed
    stresses = model.prestress.stresses(analysis.displacement(), None)
    geometric, stiffness = np.zeros((2, len(free), len(free)))
    [elastic], [own] = model.elastic[0].system.blocks, model.prestress.geometric(stresses)
    for unknowns, matrix in zip(elastic.unknowns(), own.matrices, strict=True):
        geometric[np.ix_(unknowns, unknowns)] += np.kron(matrix, np.eye(2))
        stiffness[np.ix_(unknowns, unknowns)] += elastic.matrices[0]
    inverses = eigh(-geometric[free][:, free], stiffness[free][:, free], eigvals_only=True)
    assert -inverses[0] > 3 * inverses[-1]
    assert Buckling(exponent=1).shapes(analysis)[0] == pytest.approx(1 / inverses[::-1][:6])
