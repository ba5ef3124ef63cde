from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

from fem.grid import Grid
from fem.places import at
from slpmodel.errors import InputError
from studies import export


def solid(run, folder, **options):
    export(run, folder / "part.stl", **options)
    part = trimesh.load_mesh(folder / "part.stl")
    assert part.is_watertight and part.is_winding_consistent
    return part


@settings(max_examples=6)
@given(seed=st.integers(0, 999), levels=st.sampled_from([2, 3, 1000]))
def test_any_design_is_watertight_and_has_its_volume(
    any_mesh, designed, tmp_path_factory, seed, levels
):
    """Few levels give checkerboard contacts, and nodes exactly on the level."""
    density = np.random.default_rng(seed).integers(0, levels, any_mesh.n_cells) / (levels - 1)
    part = solid(designed(any_mesh, density, thickness=0.3), tmp_path_factory.mktemp("stl"))
    depth = 0.3 if any_mesh.dim == 2 else 1
    assert part.volume == pytest.approx(depth * any_mesh.volumes @ density, rel=0.03)


def test_a_full_design_is_the_domain_itself(any_mesh, designed, tmp_path):
    part = solid(designed(any_mesh, np.ones(any_mesh.n_cells), thickness=1.0), tmp_path)
    assert np.allclose(part.bounds[:, : any_mesh.dim], any_mesh.box)
    assert part.volume == pytest.approx(any_mesh.volumes.sum(), rel=1e-5)


def test_a_ball_comes_out_round_and_in_its_place(designed, tmp_path):
    grid, centre = Grid(20, 16, 14, origin=(100, 0, -7)), np.array([111, 7.5, 0])
    density = np.clip(5.5 - np.linalg.norm(grid.centers - centre, axis=1), 0, 1)
    part = solid(designed(grid, density), tmp_path)
    assert np.abs(np.linalg.norm(part.vertices - centre, axis=1) - 5).max() < 0.15


def test_a_mirrored_part_is_one_body(beam, tmp_path):
    part = solid(beam, tmp_path, mirror=True)
    assert part.body_count == 1
    assert part.volume == pytest.approx(36 * 12, rel=0.01)


def test_an_even_grey_has_no_surface_of_its_volume_and_says_so(designed, tmp_path):
    with pytest.warns(UserWarning, match="off the design's"):
        solid(designed(Grid(5, 4), np.full(20, 0.4)), tmp_path)


def test_svg_has_holes_and_y_up_and_the_title_as_text(designed, tmp_path):
    grid = Grid(8, 5, cutouts=[at(x=(1, 3), y=(3, 4))])
    export(designed(grid, np.ones(38), title="<b>&\x01"), tmp_path / "part.svg")
    title, path = ElementTree.parse(tmp_path / "part.svg").getroot()
    loops = [
        np.array([pair.split(",") for pair in loop.strip("M").split()], float)
        for loop in path.get("d").split("Z")[:-1]
    ]
    boxes = sorted([*loop.min(axis=0), *loop.max(axis=0)] for loop in loops)
    assert boxes == [[0, -5, 8, 0], [1, -4, 3, -3]]
    assert title.text == "<b>&"


def test_vtu_keeps_every_field_and_case_apart(any_mesh, designed, tmp_path):
    random, n, e = np.random.default_rng(2).random, any_mesh.n_nodes, any_mesh.n_cells
    fields = {"displacement": random((2, n, any_mesh.dim)), "stress": random((2, e))}
    density = random(e)
    export(designed(any_mesh, density, fields, cases=["a_b", 'a"b']), tmp_path / "part.vtu")
    back = meshio.read(tmp_path / "part.vtu")
    assert np.array_equal(back.cells_dict[any_mesh.kind], any_mesh.cells)
    assert np.array_equal(back.cell_data["density"][0], density)
    for i, tag in enumerate(["a_b", "a_b-1"]):
        assert np.allclose(back.cell_data[f"stress_{tag}"][0], fields["stress"][i])
        moved = back.point_data[f"displacement_{tag}"][:, : any_mesh.dim]
        assert np.allclose(moved, fields["displacement"][i])


@pytest.mark.parametrize(
    ("shape", "value", "name", "message"),
    [
        ((3, 2), 0.0, "part.stl", "empty"),
        ((3, 2, 1), 1.0, "part.svg", "needs a 2D design"),
        ((3, 2), 1.0, "part.step", "must end in"),
    ],
)
def test_a_refusal_leaves_the_old_file(designed, tmp_path, shape, value, name, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=message):
        export(designed(Grid(*shape), np.full(6, value)), tmp_path / name)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
