"""Abaqus's input files: nodes, elements, sets and surfaces, in parts and their instances."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...case import limits
from .abaqus_cards import Card, read_cards
from .abaqus_geometry import NO_BODY, cartesian, element_type, in_system, placed
from .content import FACES, SHAPES, Content, MeshError, block

# The keywords that are read, with the parameters that they may have.
_READ = {
    "SYSTEM": "",
    "NODE": "NSET SYSTEM INPUT",
    "ELEMENT": "TYPE ELSET INPUT",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "SURFACE": "NAME TYPE INTERNAL TRIM PROPERTY COMBINE FILLETRADIUS REGIONTYPE",
    "INSTANCE": "NAME PART",
}
# The other keywords that make or move nodes or elements. All the rest are not about the mesh.
_REFUSED = (
    "NGEN NFILL NCOPY NMAP ELGEN ELCOPY IMPORT IMPERFECTION ADJUST PARAMETERSHAPEVARIATION"
    " SYMMETRICMODELGENERATION PERIODICMEDIA SUBSTRUCTUREPROPERTY MANIFEST REFINEMESH"
).split()


@dataclass
class _Numbering:
    """The nodes or the elements of one instance, and their sets, as indices in the whole mesh."""

    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # sorted
    indices: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    sets: dict[str, np.ndarray] = field(default_factory=dict)  # by their names in capitals

    def add(self, labels: np.ndarray, first: int, name: str) -> None:
        """Number some more from `first` on, and put them into the set with this name, if any."""
        indices = first + np.arange(len(labels))
        order = np.argsort(labels := np.append(self.labels, labels), kind="stable")
        self.labels, self.indices = labels[order], np.append(self.indices, indices)[order]
        self.extend(name, indices)

    def extend(self, name: str, indices: np.ndarray) -> None:
        """Add to a set, as a name that is given again does."""
        if name:
            self.sets[name.upper()] = np.union1d(self.sets.get(name.upper(), indices), indices)

    def find(self, labels: np.ndarray) -> np.ndarray:
        """Return the index of the last definition of each label, or -1."""
        places = np.searchsorted(self.labels, labels, "right") - 1
        found = np.append(self.labels, -1)[places] == labels
        return np.where(found, np.append(self.indices, -1)[places], -1)


class _Elements(NamedTuple):
    shape: str
    nodes: np.ndarray
    first: int  # the index of the first in the whole mesh

    def among(self, indices: np.ndarray) -> np.ndarray:
        """Return the nodes of those of its elements that have these indices."""
        rows = indices - self.first
        return self.nodes[rows[(rows >= 0) & (rows < len(self.nodes))]]


class _Assembly:
    """The whole mesh. Its scopes are the instances, and the assembly itself under no name."""

    def __init__(self) -> None:
        self.points = [np.zeros((0, 3))]
        self.elements: list[_Elements] = []
        self.scopes: dict[str, dict[str, _Numbering]] = {}  # each has those of NSET and ELSET
        self.surfaces: dict[tuple[str, str], list[tuple[str, np.ndarray]]] = {}
        self.spelling: dict[str, str] = {}  # of the names, by their capitals
        self.warnings: list[str] = []

    def add(self, cards: list[Card], instance: Card | None = None) -> None:
        """Read the cards of an instance, or of the assembly, in which any order is allowed."""
        name = instance("NAME") if instance else ""
        scope = name.upper()
        if scope in self.scopes and instance:
            raise instance.error(f"repeats the name {name}; give each instance its own")
        self.scopes[scope] = {"NSET": _Numbering(), "ELSET": _Numbering()}
        self.spelling.setdefault(scope, name)
        system = Card("SYSTEM", {}, "", "")
        for card in cards:
            for given in (card.parameters.get(key, "") for key in ("NSET", "ELSET", "NAME")):
                self.spelling.setdefault(given.upper(), given)
            system = card if card.keyword == "SYSTEM" else system
            if card.keyword == "NODE":
                rows = card.table(4)
                first = sum(map(len, self.points))
                nodes = self.scopes[scope]["NSET"]
                nodes.add(rows[:, 0].astype(np.int64), first, card.parameters.get("NSET", ""))
                points = in_system(cartesian(rows[:, 1:], card), system)
                self.points.append(placed(points, instance) if instance else points)
        readers = {"ELEMENT": self._elements, "ELSET": self._set, "NSET": self._set}
        for keyword, reader in (readers | {"SURFACE": self._surface}).items():
            for card in (card for card in cards if card.keyword == keyword):
                reader(scope, card)

    def _elements(self, scope: str, card: Card) -> None:
        numbering = self.scopes[scope]["ELSET"]
        name = card.parameters.get("ELSET", "")
        if NO_BODY.match(card("TYPE").upper()):
            numbering.extend(name, np.zeros(0, np.int64))
            return
        shape, count = element_type(card)
        if shape == "line":  # a middle node comes second, and a beam may name one more
            rows = card.table(count + 1).astype(np.int64)[:, [0, 1, count, *range(2, count)]]
        elif count == 27 or card("TYPE").upper().startswith(
            "C3D15V"
        ):  # the last nodes are optional
            joined = card._replace(data=re.sub(r",\s*\n", ",", card.data))
            rows = joined.table(SHAPES[shape][1] + 2).astype(np.int64)
        elif (rows := card.numbers(np.int64)).size % (count + 1):
            raise card.error(f"does not give each element {count} nodes; export the mesh again")
        else:
            rows = rows.reshape(-1, count + 1)
        rows = rows[:, : SHAPES[shape][1] + 2]  # one node beyond the corners shows a higher order
        nodes = self.scopes[scope]["NSET"].find(rows[:, 1:])
        if (nodes < 0).any():
            raise card.error(f"uses node {rows[:, 1:][nodes < 0][0]}, which the file lacks; add it")
        first = sum(len(elements.nodes) for elements in self.elements)
        numbering.add(rows[:, 0], first, name)
        self.elements.append(_Elements(shape, nodes, first))

    def _members(self, scope: str, kind: str, entries: list[str], card: Card) -> np.ndarray:
        """Look up labels and names of sets, which may have an instance's name in front."""
        numbering = self.scopes[scope][kind]
        found = [numbering.find(np.array([e for e in entries if e.isdecimal()], np.int64))]
        for entry in (entry for entry in entries if not entry.isdecimal()):
            instance, _, rest = entry.upper().partition(".")
            if entry.upper() in numbering.sets:
                found.append(numbering.sets[entry.upper()])
            elif rest and instance in self.scopes:
                found.append(self._members(instance, kind, [rest], card))
            else:
                raise card.error(f"names the set {entry}, which is not defined before; add it")
        return (indices := np.concatenate(found))[indices >= 0]

    def _set(self, scope: str, card: Card) -> None:
        kind = card.keyword
        source = card.parameters.get("INSTANCE", scope).upper()
        if source not in self.scopes:
            raise card.error(f"names the instance {card('INSTANCE')}, which the file lacks")
        if "GENERATE" in card.parameters:
            numbering = self.scopes[source][kind]
            labels = numbering.labels
            chosen = np.zeros(len(labels), bool)
            for low, high, step in card.table(3):
                chosen |= (labels >= low) & (labels <= high) & ((labels - low) % (step or 1) == 0)
            members = numbering.find(labels[chosen])
        else:
            members = self._members(source, kind, [e for row in card.rows for e in row], card)
        if kind == "NSET" and "ELSET" in card.parameters:
            chosen = self._members(source, "ELSET", [card("ELSET")], card)
            members = np.concatenate([members, *(e.among(chosen).ravel() for e in self.elements)])
        self.scopes[scope][kind].extend(card(kind), members)

    def _surface(self, scope: str, card: Card) -> None:
        name = card("NAME")
        kind = card.parameters.get("TYPE", "ELEMENT").upper()
        rows = card.rows
        if combine := card.parameters.get("COMBINE", "").upper():
            parts = [self.surfaces.get((scope, entry.upper())) for row in rows for entry in row]
            if combine != "UNION" or None in parts:
                raise card.error("has a COMBINE that is no union of faces; list the faces")
            self.surfaces[scope, name.upper()] = [face for part in parts for face in part or ()]
        elif kind == "NODE":
            nodes = self._members(scope, "NSET", [row[0] for row in rows], card)
            self.scopes[scope]["NSET"].extend(name, nodes)
        elif kind == "ELEMENT":
            by_side: dict[str, list[str]] = {}
            for entry, side, *_ in ([*row, ""] for row in rows):
                by_side.setdefault(side.upper(), []).append(entry)
            faces = self.surfaces.setdefault((scope, name.upper()), [])
            for side, entries in by_side.items():
                faces += self._faces(self._members(scope, "ELSET", entries, card), side, card)
        else:
            self.warnings.append(f"has the surface {name} of TYPE={kind}, which is left out")

    def _faces(
        self, indices: np.ndarray, side: str, card: Card
    ) -> Iterator[tuple[str, np.ndarray]]:
        """Yield the shape and nodes of one side of some elements, or else of their free sides."""
        body = max((SHAPES[elements.shape][0] for elements in self.elements), default=0)
        face = ("vertex", "line", "quad")[body - 1]
        for elements in self.elements:
            if not len(nodes := elements.among(indices)):
                continue
            number = re.fullmatch(r"(?:S|E|END)([1-6])", side)
            if SHAPES[elements.shape][0] < body or side in ("SPOS", "SNEG"):
                yield elements.shape, nodes
            elif not side:
                yield face, self._free(nodes[:, FACES[elements.shape]], body)
            elif number and int(number[1]) <= len(FACES[elements.shape]):
                yield face, nodes[:, FACES[elements.shape][int(number[1]) - 1]]
            else:
                raise card.error(f"names the side {side}, which a {elements.shape} does not have")

    def _free(self, faces: np.ndarray, body: int) -> np.ndarray:
        """Return those of faces[element, side, corner] that only one element of the body has."""
        every = [e.nodes[:, FACES[e.shape]] for e in self.elements if SHAPES[e.shape][0] == body]
        rows = np.vstack([some.reshape(-1, faces.shape[2]) for some in (faces, *every)])
        keys = np.sort(rows)
        keys = np.sort(np.where(np.diff(keys, prepend=-1) == 0, -1, keys))  # triangles repeat one
        numbers = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        count = faces.shape[0] * faces.shape[1]
        return rows[:count][np.bincount(numbers[count:])[numbers[:count]] == 1]

    def _named[T](self, groups: dict[tuple[str, str], T]) -> dict[str, list[T]]:
        """Name an instance's groups INSTANCE.NAME. A bare NAME means those of all instances."""
        named: dict[str, list[T]] = {}
        for (scope, name), group in groups.items():
            if scope:
                named[f"{self.spelling[scope]}.{self.spelling[name]}"] = [group]
            if not scope or ("", name) not in groups:
                named.setdefault(self.spelling[name], []).append(group)
        return named

    def _sets(self, kind: str) -> dict[str, np.ndarray]:
        scopes = self.scopes.items()
        sets = {(s, name): some for s, both in scopes for name, some in both[kind].sets.items()}
        return {name: np.concatenate(parts) for name, parts in self._named(sets).items()}

    def content(self) -> Content:
        """Return the mesh, with a group for each set and surface."""
        blocks = [block(elements.shape, elements.nodes) for elements in self.elements]
        content = Content(np.vstack(self.points), blocks, node_sets=self._sets("NSET"))
        content.warnings = self.warnings
        sets = self._sets("ELSET").items()
        groups = {name: [(e.shape, e.among(some)) for e in self.elements] for name, some in sets}
        for name, parts in self._named(self.surfaces).items():
            groups[name] = [face for part in parts for face in part]
        content.add_groups(groups)
        return content


def _check(card: Card) -> None:
    cure = "write the mesh with plain lists of nodes and elements, as Abaqus/CAE does"
    if card.keyword in _REFUSED:
        raise card.error(f"changes the mesh, and chavs does not read it; {cure}")
    for name in card.parameters if card.keyword in _READ else ():
        if name not in _READ[card.keyword].split():
            raise card.error(f"has the parameter {name}, which chavs does not read; {cure}")


def read_abaqus(path: Path) -> Content:
    """Read the mesh of an Abaqus input file: all its instances, each in its place."""
    parts: dict[str, list[Card]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    current = outer = list[Card]()
    for card in read_cards(path):
        _check(card)
        if card.keyword == "PART":
            parts[card("NAME").upper()] = current = []
        elif card.keyword == "INSTANCE":
            if card("PART").upper() not in parts:
                raise card.error(f"names the part {card('PART')}, which the file lacks; add it")
            current = list(parts[card("PART").upper()])
            instances.append((card, current))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outer
        else:
            current.append(card)
    if not instances:
        instances = [(Card("PART", {"NAME": k}, "", ""), cards) for k, cards in parts.items()]
    if sum(len(card.data) for _, cards in instances for card in cards) > limits.MESH_BYTES:
        raise MeshError(f"its instances are over {limits.MESH_BYTES:,} bytes; convert it to XDMF")
    assembly = _Assembly()
    for instance, cards in instances:
        assembly.add(cards, instance)
    assembly.add(outer)
    if len(assembly.points) == 1:
        raise MeshError("it has no *NODE, so it is no mesh of Abaqus; export the mesh again")
    return assembly.content()
