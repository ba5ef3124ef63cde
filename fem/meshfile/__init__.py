"""Read a mesh, with its groups, from the files of meshers and FE programs."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from numbers import Real
from pathlib import Path

import numpy as np

from fem.errors import ModelError
from fem.mesh import Mesh
from fem.meshfile.abaqus import read_inp
from fem.meshfile.cleaning import cleaned
from fem.meshfile.contents import Contents
from fem.meshfile.gmsh import read_msh
from fem.meshfile.nastran import read_bdf
from fem.meshfile.text import suffix_of
from fem.meshfile.through_meshio import read_med, read_vtk, read_xdmf
from fem.meshfile.vtu import read_vtu

NASTRAN = (".bdf", ".nas", ".fem", ".dat")
READERS: dict[str, Callable[[Path], Contents]] = {
    ".msh": read_msh,
    ".inp": read_inp,
    **dict.fromkeys(NASTRAN, read_bdf),
    ".vtu": read_vtu,
    ".vtk": read_vtk,
    ".med": read_med,
    ".xdmf": read_xdmf,
}


def read_mesh(path: str | os.PathLike[str], *, scale: float = 1.0) -> Mesh:
    """The mesh in a Gmsh, Abaqus, Nastran, VTK, MED or XDMF file, with its named groups and sets.

    Coordinates are multiplied by `scale`. docs/meshes.md lists what is accepted.
    """
    with reading(path) as file:
        if suffix_of(file) not in READERS:
            raise ModelError(f"a mesh file must end in {', '.join(READERS)}")
        if not isinstance(scale, Real) or not 0 < abs(scale) < inf:
            raise ModelError(f"scale must be a number, not zero; got {scale!r}")
        contents = READERS[suffix_of(file)](file)
        contents.files = [file, *contents.files]
        return cleaned(contents, scale)


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Errors get the file's name. Absurd numbers may overflow, since the results are checked."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"a file is named by its path; got {path!r}")
    try:
        with np.errstate(all="ignore"):
            yield Path(path)
    except OSError as error:
        raise ModelError(f"cannot read {error.filename or path}: {error.strerror}") from None
    except ModelError as error:
        raise ModelError(f"{Path(path).name}: {error}") from None
