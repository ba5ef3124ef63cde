"""Write hanger.step, the design space of docs/cad.md: a wall plate, and an arm with an eye."""

from pathlib import Path

import gmsh

gmsh.initialize()
cad = gmsh.model.occ
plate = cad.addBox(0, 0, -30, 8, 64, 60)
sketch = [cad.addPoint(x, y, -12) for x, y in ((8, 0), (88, 0), (94, 21), (40, 64), (8, 64))]
outline = [cad.addLine(a, b) for a, b in zip(sketch, sketch[1:] + sketch[:1], strict=True)]
arm = cad.extrude([(2, cad.addPlaneSurface([cad.addCurveLoop(outline)]))], 0, 0, 24)[1]
eye = cad.addCylinder(88, 12, -12, 0, 0, 24, 12)
body = cad.fuse([(3, plate)], [arm, (3, eye)])[0]
holes = [cad.addCylinder(0, y, z, 8, 0, 0, 3.5) for y in (10, 54) for z in (-20, 20)]
holes.append(cad.addCylinder(88, 12, -12, 0, 0, 24, 6))
cad.cut(body, [(3, hole) for hole in holes])
cad.synchronize()
gmsh.write(str(Path(__file__).with_suffix(".step")))
