"""Read a mesh from a Gmsh, Abaqus or VTU file."""

import os
from pathlib import Path

from fem.errors import ModelError
from fem.mesh import Mesh
from fem.meshfile.abaqus import read_inp
from fem.meshfile.cleaning import cleaned
from fem.meshfile.through_meshio import read_msh, read_vtu


def read_mesh(path: str | os.PathLike[str], *, scale: float = 1.0) -> Mesh:
    """The mesh in a .msh (2.2 or 4.1), .inp or .vtu file, with its named groups and sets.

    Coordinates are multiplied by `scale`. docs/meshes.md lists what is accepted.
    """
    path, readers = Path(path), {".msh": read_msh, ".inp": read_inp, ".vtu": read_vtu}
    if path.suffix.lower() not in readers:
        raise ModelError(f"{path.name}: a mesh file must end in {', '.join(readers)}")
    try:
        return cleaned(readers[path.suffix.lower()](path), scale)
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    except ModelError as error:
        raise ModelError(f"{path.name}: {error}") from None
