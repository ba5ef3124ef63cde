"""Gmsh and VTU files, read by meshio."""

import io
import re
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from fem.errors import ModelError
from fem.meshfile.cleaning import Contents, decoded, dimension


def read_msh(path: Path) -> Contents:
    """Groups are the physical groups, by name, or by number where they have none."""
    from meshio.gmsh import read

    data = path.read_bytes()
    if not re.search(rb"\$MeshFormat\s+\S+\s+1\s", data):  # text, not binary
        lines = (line.strip() for line in decoded(data).split("\n"))
        data = "".join(f"{line}\n" for line in lines if line).encode()
    if b"$MeshFormat" not in data:
        raise ModelError("it is not a Gmsh file of version 2.2 or 4.1")
    if b"$EndElements" not in data:
        raise ModelError("the file is cut off: it has no $EndElements")
    with TemporaryDirectory() as folder:
        (copy := Path(folder) / "mesh.msh").write_bytes(data)
        mesh, contents = _read(read, copy)
    names = {(int(tag), int(dim)): name for name, (tag, dim) in mesh.field_data.items()}
    for block, tags in zip(mesh.cells, mesh.cell_data.get("gmsh:physical", []), strict=False):
        for tag in np.unique(tags[tags > 0]) if len(tags) == len(block.data) else ():
            name = names.get((int(tag), dimension(block.type)), str(tag))
            contents.groups.setdefault(name, []).append((block.type, block.data[tags == tag]))
    for name in set(names.values()) & set(
        mesh.cell_sets
    ):  # 4.1: an entity may be in several groups
        pairs = zip(mesh.cells, mesh.cell_sets[name], strict=True)
        contents.groups[name] = [(b.type, b.data[i]) for b, i in pairs if i is not None and len(i)]
    return contents


def read_vtu(path: Path) -> Contents:
    """An integer array `tag` of the cells or points gives the groups "tag=1", "tag=2", ..."""
    from meshio.vtu import read

    if b"</VTKFile>" not in path.read_bytes().replace(b"\0", b""):
        raise ModelError("the file is cut off, or is not VTU: it has no </VTKFile>")
    mesh, contents = _read(read, path)
    vertices = "vertex", np.arange(len(mesh.points))[:, None]
    arrays: list[Any] = [(name, vertices, tags) for name, tags in mesh.point_data.items()]
    for name, parts in mesh.cell_data.items():
        arrays += [(name, block, tags) for block, tags in zip(contents.blocks, parts, strict=True)]
    for name, (kind, nodes), tags in arrays:
        if (
            tags.dtype.kind in "iu"
            and tags.size == len(nodes)
            and len(found := np.unique(tags)) <= 100
        ):
            for tag in found:
                contents.groups.setdefault(f"{name}={tag}", []).append(
                    (kind, nodes[tags.ravel() == tag])
                )
    return contents


def _read(reader: Callable[[Path], Any], path: Path) -> tuple[Any, Contents]:
    try:
        with redirect_stderr(io.StringIO()):
            mesh = reader(path)
    except Exception as error:  # meshio raises whatever its parsing runs into
        raise ModelError(f"the file is damaged ({type(error).__name__}: {error})") from None
    return mesh, Contents(mesh.points, [(block.type, block.data) for block in mesh.cells])
