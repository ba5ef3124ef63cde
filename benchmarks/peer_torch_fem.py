"""The bracket of against_release.py in torch-fem: python peer_torch_fem.py ge_bracket.vtu

An evaluation is its own solve of each load case, by conjugate gradients with algebraic multigrid,
and each cell's strain energy. The solves are far looser than its default, to match ours.
"""

import json
import sys
import time

import meshio
import numpy as np
import torch
from against_release import FORCES, TORQUE
from common import peak_gb
from torchfem import Solid
from torchfem.materials import IsotropicElasticity3D

TOLERANCE = 1e-4


def main(path):
    torch.set_default_dtype(torch.float64)
    mesh, began = meshio.read(path), time.perf_counter()
    points, cells = mesh.points.astype(float), mesh.cells_dict["tetra"].astype(np.int64)
    tags = mesh.cell_data_dict["gmsh:geometrical"]["tetra"]
    material = IsotropicElasticity3D(E=113_800.0, nu=0.342)
    model = Solid(torch.tensor(points), torch.tensor(cells), material)
    model.constraints[np.unique(cells[np.isin(tags, (1, 3, 4, 5))])] = True
    rings = [np.unique(cells[tags == tag]) for tag in (7, 2)]
    arm = points[rings[0], 0].mean() - points[rings[1], 0].mean()
    shares = [[np.divide(force, 2)] * 2 for force in FORCES.values()]
    shares.append([(0, TORQUE / arm, 0), (0, -TORQUE / arm, 0)])

    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    kept = tags != 6
    start = (0.25 * volumes.sum() - volumes[kept].sum()) / volumes[~kept].sum()
    weights = torch.tensor(np.where(kept, 1.0, start) ** 3)
    solid, ready = model.k0(), time.perf_counter()
    model.material.C = weights[:, None, None, None, None] * model.material.C
    compliance, energies = 0.0, 0.0
    for case in shares:
        forces = np.zeros(points.shape)
        for ring, share in zip(rings, case, strict=True):
            forces[ring] += np.divide(share, len(ring))
        model.forces = torch.tensor(forces)
        u = model.solve(method="cg", preconditioner="amg", stol=TOLERANCE, rtol=10 * TOLERANCE)[0]
        own = u[model.elements].reshape(len(cells), -1)
        energies += torch.einsum("ei,eij,ej->e", own, solid, own)
        compliance += float((model.forces * u).sum())
    end = time.perf_counter()
    return {"start": end - began, "each": end - ready, "gb": peak_gb(), "first": compliance}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1])))
