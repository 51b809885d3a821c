"""Cutting cells into simplices, so that neighbours agree on the faces that they share."""

import numpy as np

from ...roundoff import TINY

# Each face's corners go round it. A triangle repeats one.
_FACES = {
    "pyramid": ["0123", "0144", "1244", "2344", "3044"],
    "wedge": ["0122", "3455", "0143", "1254", "2035"],
    "hexahedron": ["0123", "4567", "0154", "1265", "2376", "3047"],
}


def _from_corner(quads: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """[half, quadrilateral, vertex], cut by the diagonal through these corners."""
    turned = np.take_along_axis(quads, (corners[:, None] + np.arange(4)) % 4, axis=1)
    return np.array([turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]])


def plane_quads(nodes: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """They are cut through the corner that turns least, which is the reflex one if there is one."""
    sides = np.roll(corners, -1, axis=1) - corners
    sides /= np.maximum(np.linalg.norm(sides, axis=2, keepdims=True), TINY)
    before = np.roll(sides, 1, axis=1)
    cross = before[..., 0] * sides[..., 1] - before[..., 1] * sides[..., 0]
    turns = np.arctan2(cross, (before * sides).sum(axis=2))
    turns = np.round(turns * np.sign(turns.sum(axis=1, keepdims=True)), 6)
    return _from_corner(nodes, turns.argmin(axis=1))


def simplices(shape: str, nodes: np.ndarray) -> np.ndarray:
    """[piece, cell, vertex]. Those with a vertex twice are to be dropped.

    A face is cut through its lowest node. A solid is the cones from its own over its faces.
    """
    if shape == "quad":
        return _from_corner(nodes, nodes.argmin(axis=1))
    if shape not in _FACES:
        return nodes[None]
    faces = [simplices("quad", nodes[:, list(map(int, face))]) for face in _FACES[shape]]
    return np.insert(np.concatenate(faces), 0, nodes.min(axis=1), axis=2)
