import numpy as np
import pytest

from fem import (
    Buckling,
    Compliance,
    Displacement,
    Force,
    Grid,
    Heat,
    Material,
    Model,
    ModelError,
    ModelWarning,
    MutualEnergy,
    Sink,
    Stress,
    Support,
    Warming,
    at,
)

METAL = Material(young=7, poisson=0.25, expansion=0.01, conductivity=2, thickness=0.5)


def solid(mesh, supports, loads, material=METAL, **options):
    return Model(mesh, material, supports, loads, **options).analyse(np.ones(mesh.n_cells), 3)


def rollers(dim):
    return [Support(at(**{axis: 0}), fix=axis) for axis in "xyz"[:dim]]


@pytest.mark.parametrize("kind", ["quad/incompatible", "mixed2q", "hexahedron/reduced", "mixed3"])
def test_a_bar_expands_freely_or_is_hindered(block, kind):
    mesh = block(kind, jitter=0.1)
    free = solid(mesh, rollers(mesh.dim), [Warming(30, reference=10)])
    assert free.displacement() == pytest.approx(0.2 * mesh.points)
    assert (Stress()(free).exact, Compliance()(free).value) == pytest.approx((0, 0), abs=1e-6)
    held = solid(mesh, [*rollers(mesh.dim), Support(at(x=3), fix="x")], [Warming(20)])
    volume = 6 * (1.5 if mesh.dim == 3 else 0.5)
    assert held.stresses("default")[:, 0] == pytest.approx(-7 * 0.2)
    assert Compliance()(held).value == pytest.approx(-7 * 0.2**2 * volume)


def test_plane_strain_is_hindered_across_its_plane():
    material = Material(young=7, poisson=0.25, expansion=0.01, plane="strain")
    analysis = solid(grid := Grid(3, 2), rollers(2), [Warming(20)], material)
    assert analysis.displacement() == pytest.approx(1.25 * 0.2 * grid.points)
    assert Stress()(analysis).exact == pytest.approx(7 * 0.2)


def test_a_conducted_temperature_curls_a_strip(block):
    mesh = block("quad9", (4, 1), (8, 1))
    supports = [Support(at(x=0), fix="x"), Support(at(x=0, y=0)), Sink(at(y=0), temperature=20)]
    loads = [Heat(at(y=1), per_area=6, case="heat"), Warming("heat", reference=20)]
    curl = Displacement(at(x=8, y=0), (0, -1), "default")(solid(mesh, supports, loads)).value
    assert curl == pytest.approx(0.01 * 3 * 8**2 / 2)


@pytest.mark.parametrize("kind", ["grid", "mixed2q", "mixed3"])
def test_gradients(block, kind, check_gradient):
    mesh = Grid(6, 4, size=(3, 2)) if kind == "grid" else block(kind, jitter=0.1)
    supports = [
        Support(at(x=0)),
        Support(at(x=3), fix="x", value=-0.1),
        Sink(at(y=0), temperature=2),
    ]
    loads = [
        Heat(total=9, case="heat"),
        Warming("heat", case="a"),
        Warming(mesh.points[:, 0], case="a"),
        Force(at(x=(1, 2.5)), (0.1, 0.1, 0)[: mesh.dim], case="a"),
        Warming("heat", reference=-3, case="b"),
    ]
    other = Material(young=3, expansion=(0.03, 0.01, 0), axes=(1, 2))
    model = Model(mesh, METAL, supports, loads, materials=[(at(x=(2, 3)), other)])
    x = np.random.default_rng(0).uniform(0.3, 0.9, mesh.n_cells)
    sag = Displacement(at(x=(1, 2.5)), (0, 1, 0)[: mesh.dim], "a")
    for response in (Compliance(), sag, Stress(), MutualEnergy("a", "b"), Buckling(modes=3)):
        response.check(model)
        gradient = response(model.analyse(x, 3)).gradient()
        check_gradient(lambda x, r=response: r(model.analyse(x, 3)).value, gradient, x, 1e-5, 1e-4)


@pytest.mark.parametrize(
    ("material", "load", "message"),
    [
        (Material(), Warming(5), r"needs a Material\(expansion="),
        (METAL, Warming("fire"), "unknown heat case 'fire'"),
        (METAL, Warming([1, 2]), "each of the 12 nodes"),
    ],
)
def test_a_bad_warming_is_named(material, load, message):
    with pytest.raises(ModelError, match=message):
        solid(Grid(3, 2), rollers(2), [load], material)


def test_a_warming_that_expands_nothing_is_warned_of():
    with pytest.warns(ModelWarning, match="expands nothing"):
        solid(Grid(3, 2), rollers(2), [Warming(5)], Material(expansion=0))
