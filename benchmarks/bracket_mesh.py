"""Mesh the example bracket with Gmsh, in millimetres: bracket_mesh.py FILE.msh [CELL_SIZE]."""

import sys

import gmsh

HOLES = {"bolts": [(12, 12), (12, 58)], "pin": [(108, 16)]}
BORE, BOSS, DEPTH = 5, 9, 24


def write_bracket(path, size=2.45):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    occ, centres = gmsh.model.occ, [c for group in HOLES.values() for c in group]

    def cylinders(radius):
        return [(3, occ.addCylinder(x, y, 0, 0, 0, DEPTH, radius)) for x, y in centres]

    def around(dim, places, radius):
        r = radius + 0.1
        boxes = [(x - r, y - r, -1, x + r, y + r, DEPTH + 1) for x, y in places]
        return [tag for box in boxes for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dim)]

    block, _ = occ.cut(
        [(3, occ.addBox(0, 0, 0, 120, 70, DEPTH))], [(3, occ.addBox(80, 45, 0, 40, 25, DEPTH))]
    )
    parts, _ = occ.fragment(block, cylinders(BOSS))
    occ.cut(parts, cylinders(BORE))
    occ.synchronize()
    keep = around(3, centres, BOSS)
    gmsh.model.addPhysicalGroup(3, keep, name="keep")
    gmsh.model.addPhysicalGroup(
        3, [t for _, t in gmsh.model.getEntities(3) if t not in keep], name="design"
    )
    for name, places in HOLES.items():
        gmsh.model.addPhysicalGroup(2, around(2, places, BORE), name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write_bracket(sys.argv[1], *map(float, sys.argv[2:]))
