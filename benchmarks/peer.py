"""mbb88 and cantilever3d in pyMOTO: Pardiso in 2D, its multigrid in 3D, and its MMA or OC."""

import contextlib
import time

import numpy as np


class _OutOfTime(Exception):
    pass


def pymoto_trail(shape, radius, volume, optimizer, seconds):
    """Seconds, objective and feasibility of each evaluation."""
    import pymoto as pym

    # pyMOTO walks the whole call stack at each module's call, to word its error messages. Under
    # a benchmark's deep stack that would take longer than its solve on a small mesh.
    pym.core_objects.get_init_str = str
    began, trail = time.perf_counter(), []
    domain, dim = pym.VoxelDomain(*shape), len(shape)
    nodes = domain.nodes.reshape([n + 1 for n in shape])
    force = np.zeros(dim * domain.nnodes)
    if dim == 2:
        fixed = np.r_[2 * nodes[0], 2 * nodes[-1, 0] + 1]
        force[2 * nodes[0, -1] + 1] = -1
        solver = pym.solvers.SolverSparsePardiso(symmetric=True, positive_definite=True)
    else:
        fixed = (3 * nodes[0].reshape(-1, 1) + np.arange(3)).ravel()
        force[3 * nodes[-1, 0] + 1] = -1
        levels = [pym.solvers.GeometricMultigrid(domain)]
        while min((coarse := levels[-1].sub_domain).size) >= 16:
            levels.append(pym.solvers.GeometricMultigrid(coarse))
            levels[-2].inner_level = levels[-1]
        solver = pym.solvers.CG(preconditioner=levels[0], tol=1e-5)

    class Record(pym.Module):
        def __call__(self, compliance, density):
            # OC holds the volume of the unfiltered design, so the peer is allowed 0.5% too much.
            trail.append(
                (time.perf_counter() - began, float(compliance), density.mean() <= 1.005 * volume)
            )
            if trail[-1][0] > seconds:
                raise _OutOfTime
            return compliance

        def _sensitivity(self, by_compliance):
            return by_compliance, None

    x = pym.Signal("x", np.full(domain.nel, volume))
    with contextlib.suppress(_OutOfTime):
        with pym.Network() as network:
            density = pym.DensityFilter(domain, radius=radius)(x)
            weights = pym.MathExpression("1e-9 + (1 - 1e-9) * inp0^3")(density)
            stiffness = pym.AssembleStiffness(domain, bc=fixed, plane="stress")(weights)
            solve = pym.LinSolve(symmetric=True, positive_definite=True, solver=solver)
            work = pym.EinSum("i,i->")(solve(stiffness, force), force)
            objective = pym.Scaling(scaling=100.0)(Record()(work, density))
            if optimizer == "MMA":
                limit = pym.Scaling(scaling=10.0, maxval=volume * domain.nel)(
                    pym.EinSum("i->")(density)
                )
        settings = {"maxit": 300, "tolf": 1e-5, "move": 0.2, "verbosity": 0}
        if optimizer == "MMA":
            pym.minimize_mma(x, [objective, limit], network, **settings)
        else:
            pym.minimize_oc(x, objective, network, **settings)
    return np.array(trail)
