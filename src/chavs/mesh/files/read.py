"""From a mesh file to a grid. XDMF is read by all ranks, and the other formats by rank 0."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...case import limits
from ...roundoff import NEARLY, ROUND_OFF
from ...runtime.exchange import Blocks, numbered, numbered_rows
from ...runtime.ranks import Ranks
from ..grid import Grid
from . import checks, content, vtk, xdmf
from .abaqus import read_abaqus
from .abaqus_cards import read_cards
from .checks import SAME_NODE
from .content import Block, Content, MeshError
from .gmsh import read_gmsh
from .groups import find_groups

PRINTED_SINGLE = 6e-9  # relative: nine digits of a number in single precision come that close

_XDMF = (".xdmf", ".xmf")
_VTK = (".vtu", ".pvtu", ".pvd", ".vtk")
_ENDINGS = (".msh", ".xdmf", ".inp", *_VTK)
_BODIES = {1: "curve", 2: "surface", 3: "volume"}


def _guarded(reader: Callable[[], Content]) -> Content:
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            return reader()
    except (MeshError, MemoryError, ModuleNotFoundError):
        raise
    except PermissionError as error:
        raise MeshError(f"{error.filename} may not be read; mend its permissions") from None
    except Exception as error:  # meshio lets every kind of exception through
        reason = str(error).strip().split("\n")[0][:120] or "no valid header"
        raise MeshError(
            f"it is damaged, cut short or in another format ({reason}); export it again as"
            " Gmsh 2.2, Gmsh 4.1 or XDMF"
        ) from None


def _whole(path: Path) -> Content:
    if path.suffix.lower() == ".inp":
        return read_abaqus(path)
    if path.suffix.lower() in _VTK:
        return vtk.read_vtk(path)
    if content := read_gmsh(path):
        return content
    from .old_gmsh import read_old_gmsh

    return read_old_gmsh(path)


def further_files(path: Path) -> list[Path]:
    """List the files that a mesh file takes data from, as far as it can be read."""
    ending = path.suffix.lower()
    with suppress(MeshError, OSError, ElementTree.ParseError, KeyError):
        if ending in _XDMF:
            return xdmf.named_files(path)
        if ending == ".inp":
            return sorted({file for card in read_cards(path) for file in card.files})
        return [f for file in vtk.named_files(path) for f in (file, *vtk.named_files(file))]
    return []


def _content(ranks: Ranks, path: Path) -> Content:
    if path.suffix.lower() in _XDMF:
        return ranks.on_each(lambda: _guarded(partial(xdmf.read_xdmf, ranks, path)))
    if path.suffix.lower() not in _ENDINGS:
        raise MeshError(f"not one of {', '.join(_ENDINGS)}; convert it with 'meshio convert'")
    if path.stat().st_size > limits.MESH_BYTES:
        text = f"over {limits.MESH_BYTES:,} bytes, too large for one rank; convert it to XDMF"
        raise MeshError(text)
    content = ranks.on_each(lambda: _guarded(partial(_whole, path)) if ranks.root else None)
    empty = ranks.comm.bcast(content and content.emptied())
    return content or empty


def _evened(ranks: Ranks, rows: np.ndarray) -> np.ndarray:
    numbers = ranks.before(len(rows)) + np.arange(len(rows))
    return Blocks(ranks, numbers, ranks.count(len(rows))).put(rows)


class _Nodes:
    """A file's nodes, evenly divided among the ranks."""

    def __init__(self, ranks: Ranks, points: np.ndarray) -> None:
        self.ranks = ranks
        self.count = ranks.count(len(points))
        self.points = _evened(ranks, np.asarray(points, float))
        self.numbers = ranks.before(len(self.points)) + np.arange(len(self.points))
        self.same = self.numbers  # for each, the first at its place
        if (bad := ranks.smallest(self.numbers[~np.isfinite(self.points).all(axis=1)])) < np.inf:
            raise MeshError(f"node {bad + 1:.0f} has no finite coordinates; export the mesh again")

    def of(self, values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Look up any nodes' values, from the values of this rank's nodes."""
        found = Blocks(self.ranks, nodes.ravel(), self.count).get(values)
        return found.reshape(*nodes.shape, *values.shape[1:])

    def among(self, nodes: np.ndarray) -> np.ndarray:
        """Mark this rank's nodes that any rank names."""
        nodes = np.unique(nodes)
        return Blocks(self.ranks, nodes, self.count).put(np.ones(len(nodes), bool))

    def flatten(self, used: np.ndarray, dimension: int) -> list[str]:
        """Keep only the axes along which the cells extend. Returns warnings."""
        spread = self.ranks.maxima(self.points[used].T) - self.ranks.minima(self.points[used].T)
        axes = np.flatnonzero(spread > NEARLY * spread.max())
        if len(axes) > dimension or dimension == 1 and axes.any():
            flat = "the x axis" if dimension == 1 else "a plane of constant z, y or x"
            raise MeshError(
                f"its {dimension}D cells do not lie in {flat}; if they bound a body, put the body"
                " in a physical group so that its cells are saved too"
            )
        if len(axes) < dimension or axes[-1] < dimension:
            self.points = np.pad(self.points, ((0, 0), (0, 2)))[:, :dimension]
            return []
        self.points = self.points[:, axes]
        a, b = ("xyz"[axis] for axis in axes)
        return [f"lies in the plane of {a} and {b}, which the case and the results call x and y"]

    def join(self, used: np.ndarray, body: list[Block]) -> list[str]:
        """Join nodes that lie far closer together than any two of one cell. Returns warnings."""
        ranks = self.ranks
        shortest = np.inf
        for block in body:
            corners = self.of(self.points, block.nodes)
            for a, b in combinations(range(corners.shape[1]), 2):
                lengths = abs(corners[:, a] - corners[:, b]).max(axis=1)
                shortest = min(shortest, lengths[lengths > 0].min(initial=np.inf))
        offsets = self.points[used] - ranks.minima(self.points[used].T)
        step = max(SAME_NODE * ranks.smallest(shortest), ROUND_OFF * ranks.largest(offsets))
        self.same = self.numbers.copy()
        for shift in (0.37, 0.87):  # round-off may part two nodes on one lattice, but not on both
            places = Blocks(ranks, *numbered_rows(ranks, (offsets / step + shift).astype(np.int64)))
            self.same[used] = places.combined(self.same[used], np.minimum)
        if not (count := ranks.count(np.count_nonzero(self.same != self.numbers))):
            return []
        return [f"has {count:,} node(s) at the place of others, to which they are joined"]


def _dimension(content: Content) -> int:
    dimension = max((block.dimension for block in content.blocks), default=0)
    if not dimension:
        raise MeshError("it holds no cells; mesh the geometry before saving it")
    if (content.drawn or 0) > dimension:
        kind = _BODIES[content.drawn or 0]
        raise MeshError(
            f"its geometry has a {kind}, but it holds only {dimension}D cells. Gmsh saves only what"
            f" is in a physical group; add a 'Physical {kind.title()}', and mesh that"
        )
    return dimension


def _simplices(nodes: _Nodes, body: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """Return the body's simplices and their numbers. One that is listed twice is kept once."""
    ranks = nodes.ranks
    parts = []
    places = []
    count = 0
    for block in body:
        if block.shape == "quad":
            pieces = content.plane_quads(block.nodes, nodes.of(nodes.points, block.nodes))
        else:
            pieces = content.simplices(block.shape, block.nodes)
        for piece in np.sort(pieces):
            sound = np.diff(piece).all(axis=1) | (len(pieces) == 1)
            parts.append(piece[sound])
            places.append((count + ranks.before(len(piece)) + np.arange(len(piece)))[sound])
            count += ranks.count(len(piece))
    cells, ids = np.vstack(parts), np.concatenate(places)
    first = Blocks(ranks, *numbered_rows(ranks, cells)).combined(ids, np.minimum) == ids
    return cells[first], numbered(ranks, ids[first])[0]


def read_mesh(ranks: Ranks, path: Path) -> tuple[Grid, list[str]]:
    """Read a mesh file. Returns the grid with its groups, and warnings."""
    content = _content(ranks, path)
    content.blocks = [b for b in content.blocks if ranks.count(len(b.nodes))]
    dimension = _dimension(content)
    nodes = _Nodes(ranks, content.points)
    named = (*(b.nodes for b in content.blocks), *content.node_sets.values())
    if ranks.anywhere(any(((b < 0) | (b >= nodes.count)).any() for b in named)):
        raise MeshError("an element uses a node that the file lacks; export the mesh again")
    even = partial(_evened, ranks)
    blocks = [b._replace(nodes=even(b.nodes), tags=even(b.tags)) for b in content.blocks]
    content.points, content.blocks = content.points[:0].copy(), []
    body = [b for b in blocks if b.dimension == dimension]
    used = nodes.among(np.concatenate([b.nodes.ravel() for b in body]))
    notes = [*content.warnings, *nodes.flatten(used, dimension), *nodes.join(used, body)]
    notes += ["has higher-order cells, which are straightened"] * any(b.curved for b in body)
    if dimension == 1 and not content.drawn and path.suffix.lower() == ".msh":
        notes.append(
            "holds only lines, so the problem is 1D. If they bound a surface, add a 'Physical"
            " Surface', since Gmsh saves only what is in a physical group"
        )

    # From here on, the nodes have the numbers of the grid's vertices, or -1.
    numbers = np.full(len(used), -1)
    numbers[used] = numbered(ranks, nodes.same[used])[0]
    joined = [b._replace(nodes=nodes.of(nodes.same, b.nodes)) for b in body]
    cells, ids = _simplices(nodes, joined)
    if not ranks.count(len(ids)):
        raise MeshError("all its cells are flat; mesh the geometry again")
    grid = Grid(ranks, nodes.of(nodes.points, cells), nodes.of(numbers, cells), ids)
    x = nodes.points[used]
    single = np.isclose(x, x.astype(np.float32), PRINTED_SINGLE, 0).all()
    if not ranks.anywhere(not single):
        grid.slack = max(grid.slack, 2 * float(np.finfo(np.float32).eps) * ranks.largest(abs(x)))
    checks.check_cells(grid)
    lower = (b for b in blocks if b.dimension < dimension)
    walls = [b._replace(nodes=nodes.of(numbers, b.nodes)) for b in lower]
    sets = {name: nodes.of(numbers, b) for name, b in content.node_sets.items()}
    grid.groups = find_groups(grid, [*walls, *body], content.names, sets)
    return grid, [f"{path.name} {text}." for text in (*notes, *checks.pieces(grid))]
