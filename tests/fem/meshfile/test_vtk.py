import base64

import meshio
import numpy as np
import pytest

from fem.errors import ModelError
from fem.meshfile import read_mesh


def pieces(form, cell_type=9):
    """Two unit squares side by side, each a piece with its own points and a tag."""
    appended, text = b"", ""

    def array(name, values, kind):
        nonlocal appended
        head, data = f'<DataArray type="{kind}" Name="{name}" ', np.array(values, kind.lower())
        if form == "ascii":
            return f'{head}format="ascii">{" ".join(map(str, data.ravel()))}</DataArray>'
        offset, packed = len(appended), np.uint32(data.nbytes).tobytes() + data.tobytes()
        appended += packed if form == "raw" else base64.b64encode(packed)
        return f'{head}format="appended" offset="{offset}   "/>'

    for x in (0, 1):
        points = array("P", [(x, 0, 0), (x + 1, 0, 0), (x + 1, 1, 0), (x, 1, 0)], "Float32")
        cells = array("connectivity", range(4), "Int64") + array("offsets", [4], "Int64")
        text += (
            f'<Piece NumberOfPoints="4" NumberOfCells="1"><Points>{points}</Points>'
            f"<Cells>{cells}{array('types', [cell_type], 'UInt8')}</Cells>"
            f"<CellData>{array('tag', [x], 'Int32')}</CellData></Piece>"
        )
    tail = f'<AppendedData encoding="{form}">\n_'.encode() + appended + b"\n</AppendedData>"
    head = f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{text}</UnstructuredGrid>'
    return head.encode() + tail * (form != "ascii") + b"</VTKFile>"


@pytest.mark.parametrize("form", ["ascii", "raw", "base64"])
def test_pieces_are_joined_at_the_points_that_they_share(tmp_path, form):
    (tmp_path / "two.vtu").write_bytes(pieces(form))
    mesh = read_mesh(tmp_path / "two.vtu")
    assert (mesh.n_cells, mesh.n_nodes) == (2, 6)
    assert mesh.centers[mesh.group("tag=1").cells].tolist() == [[1.5, 0.5]]


def test_a_cell_type_that_is_not_read_is_not_skipped(tmp_path):
    (tmp_path / "two.vtu").write_bytes(pieces("ascii", cell_type=7))
    with pytest.raises(ModelError, match="cell type 7 is not supported"):
        read_mesh(tmp_path / "two.vtu")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {"compression": "lzma", "header_type": "UInt64"}),
        ("a.vtu", {"compression": None}),
        ("a.vtu", {"binary": False}),
        ("a.vtk", {}),
        ("a.xdmf", {}),
    ],
)
def test_tags_of_different_dimensions_stay_apart(box, tmp_path, name, options):
    source = box("tetra", (3, 2, 1), (3, 1.5, 0.5))
    cells = [("tetra", source.cells), ("triangle", source.cells[:2, :3])]
    tags = {"part": [np.arange(source.n_cells) % 2, np.ones(2, dtype=int)]}
    meshio.write(tmp_path / name, meshio.Mesh(source.points, cells, cell_data=tags), **options)
    mesh = read_mesh(tmp_path / name)
    assert np.array_equal(mesh.cells, source.cells)
    assert mesh.group("volume:part=1").cells.tolist() == list(range(1, source.n_cells, 2))
    assert np.array_equal(mesh.group("surface:part=1").facets, source.cells[:2, :3])
