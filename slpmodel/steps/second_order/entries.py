"""Sparse matrices as lists of entries. SciPy's cost more to build than a small problem's step."""

from typing import Any, NamedTuple

import numpy as np

from slpmodel.problem import Floats, Matrix


class Entries(NamedTuple):
    """A sparse matrix. Entries in one place add up."""

    rows: Any
    columns: Any
    values: Floats

    @classmethod
    def of(cls, matrix: Matrix) -> "Entries":
        """The nonzeros of a dense or a CSR matrix."""
        if isinstance(matrix, np.ndarray):
            rows, columns = np.nonzero(matrix)
            return cls(rows, columns, matrix[rows, columns])
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return cls(rows, matrix.indices, matrix.data).where(matrix.data != 0)

    @classmethod
    def diagonal(cls, values: Floats) -> "Entries":
        places = np.arange(len(values))
        return cls(places, places, values)

    @classmethod
    def joined(cls, *parts: "Entries") -> "Entries":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values)

    def shifted(self, down: int, right: int = 0) -> "Entries":
        return Entries(self.rows + down, self.columns + right, self.values)

    def scaled(self, factors: Floats | float) -> "Entries":
        """Each entry times its own factor, or all times one."""
        return Entries(self.rows, self.columns, self.values * factors)

    def where(self, kept: Any) -> "Entries":
        return Entries(self.rows[kept], self.columns[kept], self.values[kept])

    def of_rows(self, chosen: Any) -> "Entries":
        """The rows of a mask, numbered anew."""
        part = self.where(chosen[self.rows])
        return part._replace(rows=(np.cumsum(chosen) - 1)[part.rows])

    def times(self, vector: Floats, count: int) -> Floats:
        """The product with a vector, for a matrix of `count` rows."""
        return np.bincount(self.rows, self.values * vector[self.columns], count).astype(float)

    def magnitudes(self) -> "Entries":
        return Entries(self.rows, self.columns, np.abs(self.values))

    def row_maxima(self, count: int) -> Floats:
        """The largest magnitude in each of `count` rows."""
        largest = np.zeros(count)
        np.maximum.at(largest, self.rows, np.abs(self.values))
        return largest

    def matrix(self, *shape: int) -> Any:
        from scipy.sparse import csc_matrix

        return csc_matrix((self.values, (self.rows, self.columns)), shape=shape)


NO_ENTRIES = Entries.diagonal(np.zeros(0))
