"""From a file's contents, as people save them, to a clean Mesh."""

import codecs
from dataclasses import dataclass, field

import numpy as np

from fem import elements
from fem.arrays import Floats, Indices
from fem.errors import ModelError
from fem.mesh import Group, Mesh

Block = tuple[str, Indices]
"""A kind of element, by meshio's name, and the nodes of each."""


@dataclass
class Contents:
    """Points, all elements of any dimension, and the elements of each named group."""

    points: Floats
    blocks: list[Block]
    groups: dict[str, list[Block]] = field(default_factory=dict)


def dimension(kind: str) -> int:
    for dim, prefixes in enumerate((("vertex",), ("line",), ("triangle", "quad", "polygon"))):
        if kind.startswith(prefixes):
            return dim
    return 3


def decoded(data: bytes) -> str:
    """Text with plain line ends, whatever its byte-order mark or code page."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def cleaned(contents: Contents, scale: float) -> Mesh:
    """The elements of the highest dimension, each once and the right way round, on their nodes."""
    blocks = [(kind, nodes) for kind, nodes in contents.blocks if len(nodes)]
    dim = max((dimension(kind) for kind, _ in blocks), default=0)
    if dim < 2:
        raise ModelError("it has no area or volume elements; in Gmsh, put them in a physical group")
    kind, *others = sorted({kind for kind, _ in blocks if dimension(kind) == dim})
    for name in (kind, *others):
        if name not in elements.MIRRORED:
            raise ModelError(
                f"the element type {name} is not supported; use {', '.join(elements.MIRRORED)}"
            )
    if others:
        raise ModelError(f"it mixes {kind} and {others[0]} elements; mesh it with one type")
    cells = np.concatenate([nodes for name, nodes in blocks if name == kind])
    if cells.min() < 0 or cells.max() >= len(contents.points):
        raise ModelError("an element has a node that the file does not define")
    cells = cells[np.sort(np.unique(elements.face_ids(cells), return_index=True)[1])]
    used = np.unique(cells)
    number = np.full(len(contents.points), -1)
    number[used] = np.arange(len(used))
    points, cells = scale * contents.points[used].astype(float), number[cells]
    if not np.isfinite(points).all():
        raise ModelError("a node's coordinates are not finite")
    if (
        points.shape[1] < dim
        or np.ptp(points[:, dim:], axis=0).sum() > 1e-9 * np.ptp(points, axis=0).max()
    ):
        raise ModelError(
            "a 2D mesh must be flat in z, and a 3D one needs z; shells are not supported"
        )
    points = np.ascontiguousarray(points[:, :dim])
    turned = np.linalg.det(points[cells].transpose(0, 2, 1) @ elements.reference(kind, 1)[2][0]) < 0
    cells[turned] = cells[turned][:, elements.MIRRORED[kind]]
    groups = {
        name: _group(members, number, cells, kind) for name, members in contents.groups.items()
    }
    mesh = Mesh(
        points, cells.astype(np.int32), kind, {n: g for n, g in groups.items() if len(g.nodes)}
    )
    elements.Quadrature.on(mesh)  # names a collapsed element
    return mesh


def _group(members: list[Block], number: Indices, cells: Indices, kind: str) -> Group:
    members = [(name, number[nodes]) for name, nodes in members if len(nodes)]
    nodes = np.unique(np.concatenate([np.zeros(0, int), *(nodes.ravel() for _, nodes in members)]))
    own = [nodes for name, nodes in members if name == kind]
    corners = elements.corner_count(elements.FACES[kind][0])
    faces = [nodes[:, :corners] for name, nodes in members if name == elements.FACES[kind][0]]
    region = None
    if own:
        ids = elements.face_ids(np.concatenate([cells, *own]))
        region = np.flatnonzero(np.isin(ids[: len(cells)], ids[len(cells) :]))
    return Group(nodes[nodes >= 0], region, np.concatenate(faces) if faces else None)
