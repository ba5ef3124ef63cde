import re
import tracemalloc

import numpy as np
import pytest

from fem import machine, memory
from fem.errors import ModelError
from fem.grid import Grid
from fem.mesh import Mesh


@pytest.fixture
def four_gigabytes(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 4e9)


@pytest.mark.parametrize("shape", [(1728, 576), (160, 80, 80)])
def test_a_million_cells_fit(four_gigabytes, shape):
    assert memory.estimate(Grid(*shape), len(shape), "auto", 1) < 3e9
    with pytest.raises(ModelError, match="would fit"):
        memory.check_memory(Grid(*shape), len(shape), "banded")


@pytest.mark.parametrize("shape", [(90_000, 30_000), (4000, 2000, 1000), (10**12, 10**12)])
def test_a_huge_grid_is_refused_with_a_size_that_fits(four_gigabytes, shape):
    tracemalloc.start()
    with pytest.raises(ModelError, match=r"this machine has 4\.0 GB") as error:
        memory.check_memory(Grid(*shape), len(shape))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
    fits = [int(n) for n in re.search(r"(\S+) would fit", str(error.value))[1].split("x")]
    assert 2e9 < memory.estimate(Grid(*fits), len(shape), "auto", 1) < 4e9
    assert fits[0] / fits[1] == pytest.approx(shape[0] / shape[1], rel=0.03)


def test_a_general_mesh_is_told_a_number_of_cells(monkeypatch):
    grid = Grid(20, 10, 10)
    mesh = Mesh(grid.points, grid.cells, grid.kind)
    monkeypatch.setattr(memory, "_LIBRARIES", 0)
    monkeypatch.setattr(memory, "memory_limit", lambda: memory.estimate(mesh, 3, "amg", 1) - 1)
    with pytest.raises(ModelError, match=r"2,000 cells .* about 1,[56]\d\d cells would fit"):
        memory.check_memory(mesh, 3, "amg")


def test_a_thin_domain_in_a_large_box_fits_where_the_box_would_not(four_gigabytes):
    y, x = np.ogrid[:3000, :4000]
    memory.check_memory(Grid(4000, 3000, active=np.abs(x - y) < 50), 2)
    with pytest.raises(ModelError, match="would fit"):
        memory.check_memory(Grid(4000, 3000), 2)


def test_modes_can_be_what_does_not_fit(four_gigabytes):
    memory.check_memory(Grid(200, 100, 100), 3)
    with pytest.raises(ModelError, match="would fit"):
        memory.check_memory(Grid(200, 100, 100), 3, extras=memory.Extras(modes=4))


def test_a_limit_on_the_address_space_counts(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (12345, resource.RLIM_INFINITY))
    assert memory.memory_limit() == 12345


def test_the_tightest_control_group_counts(monkeypatch, tmp_path):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/memory.max").write_text("54321\n")
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    assert memory.memory_limit() == 54321
