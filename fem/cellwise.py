"""Work on each cell's own unknowns, with a matrix for each cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fem.arrays import Floats, Indices
from fem.threads import in_parts

_CHUNK = 4096
"""Cells worked on at a time, so that their unknowns stay in the cache."""


@dataclass(frozen=True)
class CellMatrices:
    """Cells with the same number of nodes, and a matrix on the unknowns of each.

    Attributes:
        cells: which of the mesh's cells they are. A list of these has each cell once.
        nodes: shape (B, k). With c unknowns a node, unknown c·i + j is component j at node i.
        matrices: shape (B, rows, k·c), or (1, rows, k·c) if they all have the same.
    """

    cells: slice | Indices
    nodes: Indices
    matrices: Floats

    @property
    def components(self) -> int:
        return self.matrices.shape[2] // self.nodes.shape[1]

    def unknowns(self) -> Indices:
        """Each cell's unknowns, shape (B, k·c)."""
        c = self.components
        return (c * self.nodes[:, :, None] + np.arange(c, dtype=np.int32)).reshape(
            len(self.nodes), -1
        )


Blocks = Sequence[CellMatrices]


def products(blocks: Blocks, u: Floats, v: Floats, compiled: bool = False) -> Floats:
    """uₑᵀ Mₑ vₑ for each cell, shape (E,)."""
    result = np.empty(sum(len(block.nodes) for block in blocks))
    for block in blocks:
        part = np.empty(len(block.nodes))
        if compiled and len(block.matrices) == 1:
            from fem.solvers.kernels import cell_products

            arrays = block.matrices[0], block.nodes, u.ravel(), v.ravel()
            in_parts(cell_products, len(part), u.size, *map(np.ascontiguousarray, arrays), part)
        else:
            for chunk, own, mapped in _mapped(block, u):
                other = own if v is u else _gathered(block, v, chunk)
                part[chunk] = np.einsum("ij,ij->i", mapped, other)
        result[block.cells] = part
    return result


def apply(blocks: Blocks, u: Floats, compiled: bool = False) -> Floats:
    """Mₑ uₑ for each cell, shape (E, rows)."""
    result = np.empty((sum(len(block.nodes) for block in blocks), blocks[0].matrices.shape[1]))
    for block in blocks:
        result[block.cells] = np.concatenate([mapped for _, _, mapped in _mapped(block, u)])
    return result


def apply_transposed(blocks: Blocks, values: Floats, n: int, compiled: bool = False) -> Floats:
    """Σₑ Mₑᵀ valuesₑ on the n unknowns, from `values` of shape (E, rows)."""
    total = np.zeros(n)
    for block in blocks:
        by_cell = values[block.cells][:, None] @ block.matrices
        total += np.bincount(block.unknowns().ravel(), by_cell.ravel(), n)
    return total


def _mapped(block: CellMatrices, u: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
    """Chunks of the block's cells, with their uₑ and Mₑ uₑ."""
    for start in range(0, len(block.nodes), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        own = _gathered(block, u, chunk)
        if len(block.matrices) == 1:
            yield chunk, own, own @ block.matrices[0].T
        else:
            yield chunk, own, np.einsum("eij,ej->ei", block.matrices[chunk], own)


def _gathered(block: CellMatrices, u: Floats, chunk: slice) -> Floats:
    nodes = block.nodes[chunk]
    return u.reshape(-1, block.components).take(nodes, axis=0).reshape(len(nodes), -1)
