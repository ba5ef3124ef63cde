"""A part as its file has it: a closed surface, with faces and groups."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

import numpy as np

from fem.arrays import Floats, Indices
from fem.errors import ModelError
from fem.parts.mending import closed, sealed
from fem.parts.orienting import outward
from fem.parts.patches import numbered_by_area, smooth_patches
from fem.parts.shell import Shell, components
from fem.parts.step import read_step
from fem.parts.stl import read_stl

ROUNDING = 1e-4
"""How well a file knows its coordinates, as a share of the extent: STL has six or seven digits."""


@dataclass(frozen=True, eq=False)
class Region:
    """A group: a closed `body`, the skin's triangles with some `labels`, and loose `points`."""

    body: Shell | None = None
    labels: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    points: Floats = field(default_factory=lambda: np.zeros((0, 3)))


@dataclass(frozen=True, eq=False)
class Geometry:
    """The `skin`, with the face of each triangle (F,).

    Attributes:
        aliases: further names, each with the groups that it may stand for.
        gap: the widest that had to be closed in the skin.
    """

    skin: Shell
    face_of: Indices
    regions: Mapping[str, Region]
    files: Sequence[Path]
    aliases: Mapping[str, Sequence[str]] | None = None
    gap: float = 0.0

    @property
    def slack(self) -> float:
        """How far a point may lie from where it was meant to be."""
        return max(ROUNDING * self.skin.extent, 1.5 * self.gap)

    def digest(self) -> str:
        arrays = [self.skin.corners, self.face_of, self.skin.labels]
        for name, region in self.regions.items():
            arrays += [np.array(name), region.labels, region.points]
            arrays += [] if region.body is None else [region.body.corners]
        return sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def from_step(path: Path, scale: float) -> Geometry:
    """Each solid is a group: "solid 1" and so on, and also by the name of its part."""
    whole, solids = read_step(path)
    shell, gap = closed(scale * whole.corners, whole.faces, path.name)
    skin = outward(shell, path.name)
    bodies = [_as_it_is(scale * solid.corners, solid.faces) for _, solid in solids]
    names = [name for name, _ in solids]
    counts, seen, regions, aliases = Counter(names), Counter[str](), {}, {}
    for number, (name, body) in enumerate(zip(names, bodies, strict=True), 1):
        seen[name] += 1
        own = f"{name} {seen[name]}" if counts[name] > 1 else name
        own = own if name and own not in regions else f"solid {number}"
        regions[own], aliases[f"solid {number}"] = Region(body, _faces_of(body, skin)), [own]
        if name and counts[name] > 1:
            aliases.setdefault(name, []).append(own)
    # Many programs export a hole as two half cylinders, although they show it as one face.
    beside = np.unique(skin.labels[skin.sharing[1] // 3], axis=0)
    one, other = whole.surfaces[beside.T]
    alike = np.isclose(one, other, rtol=1e-6, atol=1e-6).all(axis=1)
    faces = components(beside[alike], len(whole.surfaces))[skin.labels]
    return Geometry(skin, numbered_by_area(skin, faces), regions, [path], aliases, gap)


def from_stl(path: Path, scale: float) -> Geometry:
    """If a text file has several named `solid`s, each is a group: a body, or else some faces."""
    corners, solids, names = read_stl(path)
    corners = scale * corners
    shell, gap = closed(corners, solids, path.name)
    skin, regions = sealed(outward(shell, path.name), path.name), {}
    for name in dict.fromkeys(names if len(set(names)) > 1 else ()):
        labels = np.flatnonzero(np.array(names) == name)
        own = np.isin(solids, labels)
        regions[name] = Region(_body(corners[own], solids[own], path.name), labels)
    face_of = numbered_by_area(skin, smooth_patches(skin, gap))
    return Geometry(skin, face_of, regions, [path], gap=gap)


def _body(corners: Floats, labels: Indices, name: str) -> Shell | None:
    try:
        return outward(closed(corners, labels, name)[0], name)
    except ModelError:  # it is a piece of the surface
        return None


def _faces_of(body: Shell, skin: Shell) -> Indices:
    """The labels of the skin that bound one of its bodies, which has triangles of its own."""
    beneath = skin.centres - 4 * ROUNDING * skin.extent * skin.normals
    inside = np.bincount(skin.labels, skin.areas * body.contains(beneath))
    return np.flatnonzero(inside > np.bincount(skin.labels, skin.areas) / 2)


def _as_it_is(corners: Floats, labels: Indices) -> Shell:
    return Shell(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3), labels)
