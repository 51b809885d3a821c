"""Write the files of this folder. It needs Gmsh's Python package; these are from 4.15."""

from contextlib import contextmanager
from pathlib import Path

import gmsh

HERE = Path(__file__).parent
model = gmsh.model


@contextmanager
def meshed(name, dimension=2, partitions=0, order=1, data=False, **options):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    for key, value in {"MeshSizeMin": 0.7, "MeshSizeMax": 0.7, **options}.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    yield
    model.mesh.generate(dimension)
    model.mesh.setOrder(order)
    if partitions:
        model.mesh.partition(partitions)
    gmsh.write(str(HERE / name))
    if data:  # on a part of the nodes and of the elements
        for kind, tags in (
            ("NodeData", [1, 2]),
            ("ElementData", model.mesh.getElements(2)[1][0][:2]),
        ):
            view = gmsh.view.add(kind)
            gmsh.view.addModelData(view, 0, "", kind, tags, [[1.0], [2.0]])
            gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
            gmsh.view.write(view, str(HERE / name), append=True)
    gmsh.finalize()


def plate(floor="floor", body="body", spans=((0, 2),), joined=False):
    """[0, 2] x [0, 1], with its side at y = 0 as a group."""
    surfaces = [(2, model.occ.addRectangle(a, 0, 0, b - a, 1)) for a, b in spans]
    if joined:
        model.occ.fragment(surfaces[:1], surfaces[1:])
    model.occ.synchronize()
    group(1, floor, (0, 0, 0, 9, 0, 0))
    if body:
        group(2, body, (0, 0, 0, 9, 1, 0))


def group(dimension, name, *boxes):
    grown = ([*(a - 1e-3 for a in box[:3]), *(b + 1e-3 for b in box[3:])] for box in boxes)
    tags = [tag for box in grown for _, tag in model.getEntitiesInBoundingBox(*box, dimension)]
    model.addPhysicalGroup(dimension, tags, name=name)


def solid(recombine, layers):
    """The plate, extruded by 1, with its side at y = 0 as a group."""
    surface = model.occ.addRectangle(0, 0, 0, 2, 1)
    model.occ.extrude([(2, surface)], 0, 0, 0.5, [1], recombine=True)
    if not layers:  # tetrahedra on the quadrilaterals, which takes pyramids
        model.occ.addBox(0, 0, 0.5, 2, 1, 0.5)
    else:
        model.occ.extrude([(2, 6)], 0, 0, 0.5, [1], recombine=True)
    model.occ.removeAllDuplicates()
    model.occ.synchronize()
    for _, tag in model.getEntitiesInBoundingBox(-1, -1, -0.1, 3, 2, 0.1, 2) * recombine:
        model.mesh.setTransfiniteSurface(tag)
        model.mesh.setRecombine(2, tag)
    group(2, "floor", (0, 0, 0, 2, 0, 1))
    group(3, "body", (0, 0, 0, 2, 1, 1))


for version in (2.2, 4.1):
    for binary in (0, 1):
        form = {"MshFileVersion": version, "Binary": binary}
        ending = f"{version}{'-binary' * binary}.msh"
        with meshed(f"parametric-{ending}", SaveParametric=1, **form):
            plate()
        with meshed(f"partitioned-{ending}", partitions=3, PartitionCreateGhostCells=1, **form):
            plate()
with meshed("data.msh", data=True):
    plate()
with meshed("incomplete.msh", order=3, SecondOrderIncomplete=1):
    plate()
with meshed("large-tags.msh", FirstNodeTag=1e8):
    plate()
with meshed("sets.inp", SaveGroupsOfNodes=1):
    plate()
with meshed("one-name.msh"):
    plate("left", "left")
with meshed("touching.msh"):
    plate(spans=((0, 1), (1, 2)))
with meshed("overlapping.msh"):
    plate(spans=((0, 1.3), (0.9, 2)))
with meshed("apart.msh"):
    plate(spans=((0, 1), (2, 3)))
with meshed("unmatched.msh"):
    plate(spans=((0, 1), (1, 2)))
    model.mesh.setTransfiniteCurve(2, 4)
with meshed("inner.msh"):
    plate(spans=((0, 1), (1, 2)), joined=True)
    group(1, "right", (1, 0, 0, 1, 1, 0))
    group(1, "tee", (1, 0, 0, 1, 1, 0), (0, 0, 0, 2, 0, 0))
with meshed("periodic.msh"):
    plate()
    model.mesh.setPeriodic(1, [2], [4], [1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
for version in (2.2, 4.1):
    with meshed(f"curve-only-{version}.msh", MshFileVersion=version):
        plate(body=None)
for name, kind in {
    "hexahedra": (True, True),
    "prisms": (False, True),
    "pyramids": (True, False),
}.items():
    with meshed(f"{name}.msh", 3):
        solid(*kind)
