"""Conjugate gradients with smoothed-aggregation multigrid, for large general meshes."""

import numpy as np
from pyamg import smoothed_aggregation_solver
from scipy.sparse import csr_array, diags_array

from fem.arrays import Floats
from fem.rigid import rigid_motions
from fem.solvers.cg import IterativeFactor
from fem.solvers.sparse import Assembly
from fem.solvers.system import Factor, System


class AlgebraicMultigrid:
    iterative = True

    def __init__(self, system: System) -> None:
        self._system, self._assembly = system, Assembly(system)
        mesh, free = system.mesh, self._assembly.free
        motions = rigid_motions((mesh.points - mesh.box[0]) / mesh.extent, system.components)
        self._motions = motions.reshape(len(system.fixed), -1)
        places = free.astype(np.int32), np.arange(len(free), dtype=np.int32)
        self._embed = csr_array((np.ones(len(free)), places), shape=(len(system.fixed), len(free)))

    def factor(self, weights: Floats) -> Factor:
        system, free = self._system, ~self._system.fixed
        # Fixed unknowns stay in the matrix, so that each node is one block.
        matrix = self._embed @ self._assembly.whole(weights) @ self._embed.T
        matrix = csr_array(matrix + diags_array(system.fixed * matrix.diagonal().mean()))
        hierarchy = smoothed_aggregation_solver(
            matrix.tobsr((system.components,) * 2),
            self._motions * free[:, None],
            # Local weighting needs no estimate of the spectrum, which pyamg makes at random.
            smooth=("jacobi", {"weighting": "local", "omega": 2.0}),
            improve_candidates=None,
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
            max_coarse=300,
            coarse_solver="splu",
        )
        cycle = hierarchy.aspreconditioner()
        return IterativeFactor(system, weights, matrix.dot, lambda r: free * (cycle @ r))
