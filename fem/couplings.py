"""Linear relations between unknowns: couplings to reference points, ties, equations, springs."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np

from fem import topology
from fem.arrays import Floats, Indices, Mask
from fem.checks import as_number, as_numbers, brief, check_case, check_flag
from fem.errors import ModelError, unknown, warn
from fem.locating import project
from fem.places import Point, Where, as_place, marked, select_faces, select_nodes
from fem.rigid import rigid_fit, rigid_motions
from fem.supports import MOTIONS, Attachment, motions
from fem.surfaces import Thickness, tributary
from fem.unknowns import Sparse, Term, Unknowns

_TIE_REACH = 0.1
"""By default a tie reaches this share of the size of its main faces."""


@dataclass(frozen=True, eq=False)
class Coupling(Attachment):
    """Joins a reference point to a place, or to a list of places and points.

    If `rigid`, they move with the point as one body. Otherwise the point follows the rigid motion
    that fits them best, which spreads its loads over them and adds no stiffness.

    Attributes:
        axes: if rigid, the axes along which the nodes follow; else those of the point that do.
        weights: of that fit. By default the nodes' shares of the area, if the place has faces;
            or one number for all; or one for each node in rising order, then for each point.
    """

    point: Point
    place: Where
    _: KW_ONLY
    rigid: bool = False
    axes: str | None = None
    weights: float | Sequence[float] | Floats | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.point, Point):
            raise ModelError(f"a coupling joins a Point(position); got {brief(self.point)}")
        as_place(self.place)
        check_flag(self.rigid, "rigid")
        motions(self.axes, "a coupling's axes")
        if self.weights is not None and not as_numbers(self.weights, "weights").sum() > 0:
            raise ModelError("a coupling's weights must have a positive sum")

    @property
    def points(self) -> list[Point]:
        """Its own reference point, then those among its place."""
        return [self.point, *(part for part in self._parts if isinstance(part, Point))]

    def rows(self, unknowns: Unknowns, thickness: Thickness) -> Sparse:
        """C of the relations C x = 0."""
        from scipy.sparse import vstack

        axes = motions(self.axes, "") or unknowns.point_axes
        if not self.rigid:
            return self._fitted(unknowns, thickness, axes)
        mesh, own, rows = unknowns.mesh, unknowns.of_point(self.point), []
        slides = [axis for axis in axes if axis in unknowns.axes]
        if self._on_mesh and slides:
            nodes = _carried(unknowns, select_nodes(unknowns.source, self._on_mesh, self._label))
            rigid = rigid_motions(
                (mesh.points[nodes] - self.point.position) / mesh.extent, mesh.dim
            )
            chosen = rigid[:, [unknowns.axes.index(axis) for axis in slides]]
            rows.append(_following(unknowns, unknowns.of_nodes(nodes, slides), own, chosen))
        for other in self.points[1:]:
            rigid = np.eye(len(own))
            offset = np.subtract([other.position], self.point.position) / mesh.extent
            rigid[: mesh.dim] = rigid_motions(offset, mesh.dim)[0]
            followers = unknowns.of_point(other, axes)
            chosen = rigid[[unknowns.point_axes.index(axis) for axis in axes]]
            rows.append(_following(unknowns, followers, own, chosen))
        return vstack(rows or [unknowns.sums([])], "csr")

    def _fitted(self, unknowns: Unknowns, thickness: Thickness, axes: list[str]) -> Sparse:
        from scipy.linalg import null_space

        source, dim, others = unknowns.source, unknowns.mesh.dim, self.points[1:]
        nodes, weights = np.zeros(0, dtype=int), np.ones(len(others))
        if self.weights is None and not others:
            nodes, weights = tributary(source, self.place, thickness, self._label)
        elif self._on_mesh:
            nodes = select_nodes(source, self._on_mesh, self._label)
            weights = np.ones(len(nodes) + len(others))
        if self.weights is not None:
            needs = f"one number, or {len(weights)}"
            weights *= as_numbers(self.weights, "weights", (), weights.shape, needs=needs)
        positions = np.r_[source.points[nodes], np.reshape([p.position for p in others], (-1, dim))]
        fit, unseen = rigid_fit((positions - self.point.position) / unknowns.mesh.extent, weights)
        own = unknowns.of_point(self.point, axes)
        chosen = [unknowns.point_axes.index(axis) for axis in axes]
        # Nodes on one line cannot tell how the point turns about that line.
        seen = np.eye(len(axes))
        if np.abs(unseen[chosen]).max(initial=0) > 1e-9 * np.abs(unseen).max(initial=0):
            seen = null_space(unseen[chosen].T, rcond=1e-9).T
        fit = np.tensordot(seen, fit[chosen], axes=1)
        rows = np.arange(len(seen))[:, None]
        entries: list[tuple[Indices, Indices, Floats]] = [(rows, own, seen)]
        around, shares = unknowns.carrier.around(nodes)
        carried = fit[:, : len(nodes), None] * shares[:, :, None]
        columns = unknowns.of_nodes(around.ravel()).ravel()
        entries.append((rows, columns, -carried.reshape(len(seen), columns.size)))
        for i, other in enumerate(others, len(nodes)):
            entries.append((rows, unknowns.of_point(other, unknowns.axes), -fit[:, i]))
        return unknowns.matrix(len(seen), *entries)

    @property
    def _parts(self) -> Sequence[Where]:
        return self.place if isinstance(self.place, list | tuple) else [self.place]

    @property
    def _on_mesh(self) -> list[Where]:
        return [part for part in self._parts if not isinstance(part, Point)]

    @property
    def _label(self) -> str:
        return f"the coupling of the {self.point}"


@dataclass(frozen=True)
class Tie(Attachment):
    """Glues the nodes of `secondary` to the faces of `main`, in motion and in temperature.

    Nodes further than `tolerance` from those faces are left free; by default that is a tenth of a
    face's size. Make the finer side the secondary one.
    """

    secondary: Where
    main: Where
    tolerance: float | None = None

    def __post_init__(self) -> None:
        as_place(self.secondary)
        as_place(self.main)
        if self.tolerance is not None and as_number(self.tolerance, "a tie's tolerance") < 0:
            raise ModelError(f"a tie's tolerance cannot be negative; got {self.tolerance!r}")

    def rows(self, unknowns: Unknowns, held: Mask) -> Sparse:
        """C of the relations C x = 0. `held` marks the unknowns that supports prescribe."""
        mesh, c = unknowns.mesh, unknowns.components
        nodes, around, weights = self._pairs(unknowns)
        maps = np.einsum("pk,ab->pakb", weights, np.eye(c))
        gaps = mesh.points[nodes] - np.einsum("pk,pka->pa", weights, mesh.points[around])
        apart = np.flatnonzero(np.abs(gaps).max(axis=1, initial=0) > 1e-9 * mesh.extent)
        for i in apart if c > 1 else ():
            # Across a gap the node also swings with its face, or the tie would resist a rotation.
            distinct = np.isin(np.arange(around.shape[1]), np.unique(around[i], True)[1])
            fit = rigid_fit(mesh.points[around[i]] - mesh.points[nodes[i]], distinct * 1.0)[0]
            maps[i] += np.tensordot(rigid_motions(gaps[i : i + 1], c)[0, :, c:], fit[c:], axes=1)
        followers = unknowns.of_nodes(nodes)
        leaders = unknowns.of_nodes(around.ravel()).reshape(len(nodes), 1, around.shape[1] * c)
        rows = _following(unknowns, followers, leaders, maps.reshape(*followers.shape, -1))
        # Where a support holds both sides, the relation could only lock the main side's next row.
        both = held[followers] & (
            np.einsum("pk,pka->pa", weights, held[: unknowns.n].reshape(-1, c)[around]) > 0.5
        )
        return rows[np.flatnonzero(~both)]

    def _pairs(self, unknowns: Unknowns) -> tuple[Indices, Indices, Floats]:
        """The tied nodes, and the nodes and shape functions of the main face under each."""
        mesh, source = unknowns.mesh, unknowns.source
        faces = select_faces(source, self.main, "the tie's main side")
        corners = [source.points[some.corners] for some in faces]
        size = np.concatenate([np.linalg.norm(np.ptp(x, axis=1), axis=1) for x in corners]).mean()
        reach = _TIE_REACH * size if self.tolerance is None else self.tolerance
        main = np.unique(np.concatenate([some.nodes.ravel() for some in faces]))
        nodes = np.setdiff1d(select_nodes(source, self.secondary, "the tie's secondary side"), main)
        if mesh is not source:
            main = _carried(unknowns, main)
            faces = topology.boundary(mesh, marked(mesh.n_nodes, main, "node"))
            nodes = np.setdiff1d(_carried(unknowns, nodes), main)
        if not len(nodes) or not faces:
            raise ModelError(
                f"the two sides of the tie {as_place(self.secondary)} have the same nodes; give "
                "each side as a group of its own"
            )
        points = mesh.points[nodes]
        around, weights = project(mesh.points, [(f.kind, f.nodes) for f in faces], points)
        weights[np.abs(weights) < 1e-9] = 0.0
        weights /= weights.sum(axis=1, keepdims=True)
        gaps = np.linalg.norm(
            points - np.einsum("pk,pka->pa", weights, mesh.points[around]), axis=1
        )
        tied = gaps <= reach + 1e-9 * mesh.extent
        if not tied.any():
            raise ModelError(
                f"the tie {as_place(self.secondary)} joins nothing: its sides are {gaps.min():g} "
                f"apart, and its tolerance is {reach:g}"
            )
        if not tied.all() and mesh is source:
            warn(
                f"{(~tied).sum()} of the {len(tied)} nodes of the tie {as_place(self.secondary)} "
                f"are more than {reach:g} from its main side, and are left free"
            )
        return nodes[tied], around[tied], weights[tied]


class _Sum(Attachment):
    """Of terms (node's index or Point, axis, coefficient). The axis "t" is the temperature."""

    terms: Sequence[Term]

    @property
    def points(self) -> list[Point]:
        return [where for where, _, _ in self.terms if isinstance(where, Point)]

    @property
    def thermal(self) -> bool:
        return self.terms[0][1] == "t"

    def _check_terms(self) -> None:
        if not isinstance(self.terms, list | tuple) or not self.terms:
            raise ModelError(f"terms are a list of (node, axis, factor); got {brief(self.terms)}")
        for term in self.terms:
            if (
                not isinstance(term, list | tuple)
                or len(term) != 3
                or not isinstance(term[0], Integral | Point)
            ):
                raise ModelError(f"a term is (node's index or Point, axis, factor); got {term!r}")
            if term[1] not in (*MOTIONS, "t"):
                raise ModelError(unknown("axis", term[1], (*MOTIONS, "t")))
            if (term[1] == "t") != self.thermal:
                raise ModelError("one relation cannot hold both temperatures and displacements")
        as_numbers([term[2] for term in self.terms], "a term's factor", (len(self.terms),))


@dataclass(frozen=True)
class Equation(_Sum):
    """Σ coefficient · unknown = `value`; with `case`, in that load case only."""

    terms: Sequence[Term]
    value: float = 0.0
    case: str | None = None

    def __post_init__(self) -> None:
        self._check_terms()
        as_number(self.value, "an equation's value")
        if self.case is not None:
            check_case(self.case, "an equation")


@dataclass(frozen=True)
class Link(_Sum):
    """A spring with the energy ½ `stiffness` (Σ coefficient · unknown − `rest`)².

    It may act between two nodes, or along any direction. On a temperature it is a film.
    """

    terms: Sequence[Term]
    stiffness: float
    rest: float = 0.0

    def __post_init__(self) -> None:
        self._check_terms()
        as_number(self.rest, "a link's rest")
        if as_number(self.stiffness, "a link's stiffness") < 0:
            raise ModelError(f"a link's stiffness cannot be negative; got {self.stiffness!r}")


def _carried(unknowns: Unknowns, nodes: Indices) -> Indices:
    return np.unique(unknowns.carrier.nodes(nodes, np.zeros((len(nodes), 1)))[0])


def _following(unknowns: Unknowns, followers: Indices, leaders: Indices, maps: Floats) -> Sparse:
    """A row x_follower − Σ maps · x_leaders for each follower. The sum is over the last axis."""
    rows = np.arange(followers.size).reshape(followers.shape)
    return unknowns.matrix(
        followers.size, (rows, followers, 1.0), (rows[..., None], leaders, -maps)
    )
