"""The solids of a STEP file as triangles, by Open CASCADE."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from math import inf
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from fem.arrays import Floats, Indices
from fem.errors import ModelError, warn
from fem.meshfile.text import read_bytes

DEFLECTION = 1e-4
"""How far a triangle may lie from its face, as a share of the diagonal of the box."""

TURN = 0.2
"""Open CASCADE's angular deflection. It gives a circle 63 sides, and so 99.8% of its area."""

_TOUCHING, _CLEARANCE = 1e-6, 2e-4
"""Solids touch within the first share of the diagonal. Within the second they are a running fit,
as of a ball in its seat: no grid could keep them apart, so they become one body too."""

_LOCK = Lock()
"""Open CASCADE's translator keeps its settings in globals."""


class Triangles(NamedTuple):
    """Corners (F, 3, 3) in mm, each triangle's CAD face (F,), and each face's `_round_surface`."""

    corners: Floats
    faces: Indices
    surfaces: Floats


def read_step(path: Path) -> tuple[Triangles, list[tuple[str, Triangles]]]:
    """The union of the solids, and each solid with the name of its part."""
    if path.suffix.lower() == ".gz":
        raise ModelError("a packed STEP file cannot be read; unpack it first")
    if b"ISO-10303-21" not in read_bytes(path)[:4096]:
        raise ModelError("it is not a STEP file, which begins with ISO-10303-21")
    try:
        import_module("OCP")
    except ImportError as error:
        raise ModelError(
            f"reading STEP needs Open CASCADE ({error}); install it by "
            'pip install "slpmodel[step]", or export the part as STL'
        ) from None
    from OCP.TopAbs import TopAbs_FACE, TopAbs_SOLID

    with _LOCK, _silence():
        parts = list(_parts(path))
        solids = [(name, solid) for name, part in parts for solid in _each(part, TopAbs_SOLID)]
        loose = sum(1 for _, part in parts for _ in _each(part, TopAbs_FACE, TopAbs_SOLID))
        if not solids:
            raise ModelError(
                f"it holds no solid{f', only {loose} loose faces' if loose else ''}; knit the "
                "surfaces into a solid in your CAD program, and export that"
            )
        if loose:
            warn(f"{path.name}: {loose} faces that belong to no solid are left out")
        shapes = [solid for _, solid in solids]
        size = _diagonal(shapes)
        each = [(name, _triangles(solid, size)) for name, solid in solids]
        if len(each) == 1:
            return each[0][1], each
        return _triangles(_union(shapes, size, path.name), size), each


@contextmanager
def _silence() -> Iterator[None]:
    """Open CASCADE reports on the standard output, which may be meant for JSON."""
    from OCP.Message import Message, Message_PrinterOStream

    messenger = Message.DefaultMessenger_s()
    removed = messenger.RemovePrinters(Message_PrinterOStream.get_type_descriptor_s())
    try:
        yield
    finally:
        if removed:
            messenger.AddPrinter(Message_PrinterOStream())


def _parts(path: Path) -> Iterator[tuple[str, Any]]:
    """Each part of the assembly where it is placed, with its name."""
    from OCP.IFSelect import IFSelect_RetDone
    from OCP.STEPCAFControl import STEPCAFControl_Reader
    from OCP.TCollection import TCollection_ExtendedString
    from OCP.TDataStd import TDataStd_Name
    from OCP.TDocStd import TDocStd_Document
    from OCP.XCAFDoc import XCAFDoc_ShapeTool
    from OCP.XCAFPrs import XCAFPrs_DocumentExplorer, XCAFPrs_DocumentExplorerFlags_OnlyLeafNodes

    reader = STEPCAFControl_Reader()
    document = TDocStd_Document(TCollection_ExtendedString("XmlOcaf"))
    if reader.ReadFile(str(path)) != IFSelect_RetDone:
        raise ModelError("it is cut off or damaged; export it again")
    if not reader.Transfer(document):
        return
    explorer = XCAFPrs_DocumentExplorer(document, XCAFPrs_DocumentExplorerFlags_OnlyLeafNodes)
    while explorer.More():
        node, name = explorer.Current(), TDataStd_Name()
        named = node.RefLabel.FindAttribute(TDataStd_Name.GetID_s(), name)
        shape = XCAFDoc_ShapeTool.GetShape_s(node.RefLabel)
        text = name.Get().ToExtString() if named else ""
        text = "" if text.startswith("Open CASCADE STEP translator") else text  # it had no name
        if shape.IsNull() or not shape.NbChildren():
            warn(
                f"{path.name}: the part {text!r} is empty; if it is in a file of its own, put that "
                "beside this one"
            )
        else:
            yield text, shape.Moved(node.Location)
        explorer.Next()


def _each(shape: Any, *kinds: Any) -> Iterator[Any]:
    """The shapes of the first kind in `shape`, except for those within one of the second kind."""
    from OCP.TopExp import TopExp_Explorer

    explorer = TopExp_Explorer(shape, *kinds)
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def _diagonal(shapes: list[Any]) -> float:
    from OCP.Bnd import Bnd_Box
    from OCP.BRepBndLib import BRepBndLib

    box = Bnd_Box()
    for shape in shapes:
        BRepBndLib.Add_s(shape, box)
    return float(box.SquareExtent() ** 0.5)


def _union(solids: list[Any], size: float, name: str) -> Any:
    from OCP.TopAbs import TopAbs_SOLID

    def count(shape: Any) -> float:
        return inf if shape is None else sum(1 for _ in _each(shape, TopAbs_SOLID)) or inf

    union = _fused(solids, _TOUCHING * size)
    if count(union) > 1 and count(loose := _fused(solids, _CLEARANCE * size)) < count(union):
        warn(f"{name}: solids that are less than {_CLEARANCE * size:.2g} mm apart are joined")
        return loose
    if count(union) == inf:
        raise ModelError("its solids cannot be united; unite them in your CAD program")
    return union


def _fused(solids: list[Any], tolerance: float) -> Any:
    from OCP.BOPAlgo import BOPAlgo_BOP, BOPAlgo_FUSE

    fusion = BOPAlgo_BOP()
    fusion.AddArgument(solids[0])
    for solid in solids[1:]:
        fusion.AddTool(solid)
    fusion.SetOperation(BOPAlgo_FUSE)
    fusion.SetFuzzyValue(tolerance)
    fusion.SetNonDestructive(True)
    fusion.Perform()
    return None if fusion.HasErrors() else fusion.Shape()


def _triangles(shape: Any, size: float) -> Triangles:
    from OCP.BRep import BRep_Tool
    from OCP.BRepMesh import BRepMesh_IncrementalMesh
    from OCP.TopAbs import TopAbs_FACE, TopAbs_REVERSED
    from OCP.TopLoc import TopLoc_Location
    from OCP.TopoDS import TopoDS

    BRepMesh_IncrementalMesh(shape, DEFLECTION * size, False, TURN, False)
    corners, surfaces = [], []
    for face in _each(shape, TopAbs_FACE):
        location = TopLoc_Location()
        mesh = BRep_Tool.Triangulation_s(TopoDS.Face(face), location)
        if mesh is None:  # it leaves a hole, which is patched or refused by its size
            continue
        motion = location.Transformation()
        points = [mesh.Node(i + 1).Transformed(motion).Coord() for i in range(mesh.NbNodes())]
        triangles = np.array([mesh.Triangle(i + 1).Get() for i in range(mesh.NbTriangles())]) - 1
        turn = -1 if face.Orientation() == TopAbs_REVERSED else 1
        corners.append(np.array(points)[triangles[:, ::turn]])
        surfaces.append(_round_surface(TopoDS.Face(face)))
    if not corners:
        raise ModelError("a solid has no face that can be meshed; heal it in your CAD program")
    faces = np.repeat(np.arange(len(corners)), list(map(len, corners)))
    return Triangles(np.concatenate(corners), faces, np.array(surfaces))


def _round_surface(face: Any) -> list[float]:
    """Five lengths that tell a cylinder, cone, sphere or torus from its neighbours; else NaN."""
    from OCP.BRepAdaptor import BRepAdaptor_Surface

    surface = BRepAdaptor_Surface(face)
    match surface.GetType().name.removeprefix("GeomAbs_"):
        case "Cylinder":
            cylinder = surface.Cylinder()
            point, axis = cylinder.Location().Coord(), cylinder.Axis().Direction().Coord()
            return [*(np.cross(axis, np.cross(point, axis))), cylinder.Radius(), -1]
        case "Cone":
            return [*surface.Cone().Apex().Coord(), abs(surface.Cone().SemiAngle()), -2]
        case "Sphere":
            return [*surface.Sphere().Location().Coord(), surface.Sphere().Radius(), -3]
        case "Torus":
            torus = surface.Torus()
            return [*torus.Location().Coord(), torus.MajorRadius(), torus.MinorRadius()]
    return [np.nan] * 5
