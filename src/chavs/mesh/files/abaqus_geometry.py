"""What Abaqus's cards say of geometry: the shapes of elements, and systems of coordinates."""

import re

import numpy as np

from .abaqus_cards import Card

# Families of elements. The number after a family's name counts the nodes.
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= {18: "wedge", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
_PLANES = {2: "line", 3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_FAMILIES = {
    "[A-Z]*C3D|COH3D|GK3D|QE?3D|SC|CSS": _SOLIDS,
    "[A-Z]*C(?:2D|AX)|CP[SE]G?|CGAX|COH(?:2D|AX)|GK(?:P[SE]|AX)|WARP2D": _PLANES,
    "D?S|STRI|(?:SF)?M3D|[RF]3D": _PLANES,  # shells and membranes
    "T[23]D|[A-Z]*C1D|RB?[23]D|RAX": {2: "line", 3: "line"},
}
_BEAMS = re.compile(r"(?:(?:B|PIPE|FRAME)[23]|D?SAX|MG?AX)([123D])")  # with the order after them
NO_BODY = re.compile("MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|GAP|JOINT")


def element_type(card: Card) -> tuple[str, int]:
    """Return the shape of a card's elements, and their number of nodes."""
    name = card("TYPE").upper()
    if beam := _BEAMS.match(name):
        return "line", 2 + (beam[1] == "2")
    for family, shapes in _FAMILIES.items():
        found = re.match(f"(?:{family})(\\d+)", name.replace("STRI65", "STRI6"))
        if found and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    raise card.error(f"has the type {name}, which chavs does not know; mesh with solid elements")


def _unit(vector: np.ndarray, card: Card) -> np.ndarray:
    if not vector.any():
        raise card.error("gives an axis of length zero; give two different points on it")
    return vector / np.linalg.norm(vector)


def in_system(points: np.ndarray, card: Card) -> np.ndarray:
    """Return the global coordinates of points in the local system that a card defines."""
    rows = card.table(6)
    if not len(rows) or len(card.numbers()) <= 3:
        return points + (rows[0, :3] if len(rows) else 0)
    origin, on_x = rows[0].reshape(2, 3)
    if len(rows) > 1:
        x = _unit(on_x - origin, card)
        z = _unit(np.cross(x, rows[1, :3] - origin), card)
    else:
        x, z = _unit((on_x - origin) * [1, 1, 0], card), np.array([0.0, 0, 1])
    return origin + points @ np.array([x, np.cross(z, x), z])


def placed(points: np.ndarray, instance: Card) -> np.ndarray:
    """Move an instance's points, and then turn them about its axis."""
    for row in instance.table(7):
        if not row[3:].any():
            points = points + row[:3]
        elif angle := np.radians(row[6]):
            cross = np.cross(np.eye(3), _unit(row[3:6] - row[:3], instance))
            turn = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
            points = row[:3] + (points - row[:3]) @ turn.round(15).T
    return points


def cartesian(values: np.ndarray, card: Card) -> np.ndarray:
    """Convert a card's coordinates, which may be cylindrical or spherical."""
    system = card.parameters.get("SYSTEM", "R").upper()
    if system not in ("R", "C", "S"):
        raise card.error(f"has SYSTEM={system}; give R, C or S")
    if system == "R":
        return values
    r, theta, z = values.T
    if system == "S":
        r, z = r * np.cos(np.radians(z)), r * np.sin(np.radians(z))
    return np.column_stack([r * np.cos(np.radians(theta)), r * np.sin(np.radians(theta)), z])
