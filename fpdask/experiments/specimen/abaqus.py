"""The mesh of an Abaqus input file, as assembled. meshio knows neither parts nor instances."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen.cells import Cells
from fpdask.files import wide_encoding

_DEEPEST_INCLUDE = 8  # deeper than any real model, so that a file that includes itself is caught
# Plane, axisymmetric, membrane, rigid and shell elements. The group is their number of nodes.
_PLANE = re.compile(r"(?:CP[ES]G?|CAX|M3D|R3D|STRI|S)([34689])5?[A-Z]*5?")
_SOLID = re.compile(r"[A-Z]*C3D.*|SC[68].*|COH3D.*")
_KINDS = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}  # by their nodes
_CONSTRAINTS = ("coupling", "kinematiccoupling", "rigidbody", "equation", "mpc")
# The options by which a constraint names its nodes, and the kind of set that each names.
_CONSTRAINED_SETS = {
    "surface": "surface",
    "elset": "elset",
    "refnode": "nset",
    "tienset": "nset",
    "pinnset": "nset",
}
_MESH_GENERATORS = ("ngen", "nfill", "ncopy", "elgen", "elcopy", "nmap")

# An instance's name, and a node's or an element's number in it. Outside instances the name is "".
Label = tuple[str, int]


@dataclass
class _KeywordBlock:
    """A line such as ``*Nset, nset=Top`` and its data lines. Keywords are in lower case."""

    keyword: str
    options: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        """The entries of all data lines, in one list."""
        return [word for row in self.rows for word in row if word]


def read_abaqus(path: Path) -> Cells:
    """Every instance where the assembly puts it, with node sets, element sets and surfaces."""
    try:
        return _assemble(_blocks(path)).cells()
    except FpdaskError:
        raise
    except (LookupError, ValueError) as error:
        cause = f"{error} is used, but not defined" if isinstance(error, KeyError) else error
        raise FpdaskError(
            f"cannot read it as an Abaqus mesh ({cause}). Write the input file again."
        ) from None


def _assemble(blocks: list[_KeywordBlock]) -> "_Assembly":
    """Place a copy of each part for each of its instances; without instances, each part once."""
    assembly = _Assembly()
    parts: dict[str, list[_KeywordBlock]] = {}
    open_part, open_instance, has_instances = None, None, False
    for block in blocks:
        if block.keyword == "part":
            open_part = parts.setdefault(block.options["name"].lower(), [])
        elif block.keyword in ("endpart", "endinstance"):
            open_part = open_instance = None
        elif open_part is not None:
            open_part.append(block)
        elif block.keyword == "instance":
            open_instance, has_instances = block, True
            for of_part in parts[block.options["part"].lower()]:
                assembly.add(of_part, open_instance)
        else:
            assembly.add(block, open_instance)
    if not has_instances:
        for name, part in parts.items():
            for block in part:
                assembly.add(block, _KeywordBlock("instance", {"name": name}))
    return assembly


def _blocks(path: Path) -> list[_KeywordBlock]:
    blocks = [_KeywordBlock("", {})]  # takes any lines before the first keyword
    for line in _lines(path, depth=0):
        if line.startswith("*"):
            blocks.append(_keyword_line(line))
        else:
            blocks[-1].rows.append([word.strip(' \t"') for word in line.rstrip(",").split(",")])
    return blocks


def _keyword_line(line: str) -> _KeywordBlock:
    keyword, *written = line[1:].split(",")
    pairs = (option.partition("=") for option in written)
    options = {_normalised(name): value.strip(' \t"') for name, _, value in pairs}
    return _KeywordBlock(_normalised(keyword), options)


def _normalised(keyword: str) -> str:
    """Abaqus ignores blanks and case in keywords."""
    return "".join(keyword.split()).lower()


def _lines(path: Path, depth: int) -> Iterator[str]:
    """The lines of a file without its comments, and with the files that it includes in place."""
    if depth > _DEEPEST_INCLUDE or not path.is_file():
        raise FpdaskError(f"it includes {path}, which is missing or includes itself. Correct that.")
    raw = path.read_bytes()
    text = raw.decode(wide_encoding(raw) or "utf-8-sig", errors="replace").lstrip("\ufeff")
    for line in map(str.strip, text.splitlines()):
        if not line or line.startswith("**"):
            continue
        block = _keyword_line(line) if line.startswith("*") else None
        if block is None or block.keyword != "include":
            yield line
        if block and block.keyword in ("include", "node", "element") and "input" in block.options:
            yield from _lines(path.parent / block.options["input"], depth + 1)


class _Assembly:
    """The nodes, elements and sets of all instances, gathered one keyword block at a time.

    A *scope* is the name of an instance, or "" for the assembly itself. Sets are kept under their
    scope and their name in lower case, as Abaqus ignores case.
    """

    def __init__(self) -> None:
        self.nodes: dict[Label, Floats] = {}
        self.elements: dict[Label, tuple[str, list[Label]]] = {}  # each one's type and nodes
        # The kinds are "nset", "elset" and "surface". A surface is kept as its nodes.
        self.sets: dict[str, dict[tuple[str, str], list[Label]]] = defaultdict(dict)
        self.spellings: dict[tuple[str, str], str] = {}  # each set's name as the file has it
        self.constraints: list[tuple[_KeywordBlock, str]] = []  # each with its scope

    def add(self, block: _KeywordBlock, instance: _KeywordBlock | None) -> None:
        """Take in a block of an instance, or of the assembly. Most keywords are ignored."""
        scope = instance.options["name"].lower() if instance else ""
        keyword = block.keyword
        if keyword == "node":
            self._add_nodes(block, scope, instance.rows if instance else [])
        elif keyword == "element":
            self._add_elements(block, scope)
        elif keyword in ("nset", "elset"):
            self._add_to_set(keyword, scope, block.options[keyword], self._members(block, scope))
        elif keyword == "surface":
            self._add_to_set(keyword, scope, block.options["name"], self._surface(block, scope))
        elif keyword in _CONSTRAINTS:
            self.constraints.append((block, scope))
        elif keyword in _MESH_GENERATORS or (keyword == "system" and block.rows):
            raise FpdaskError(
                f"*{keyword.upper()} is not read. Import the file into Abaqus/CAE, and write "
                "it again with parts and assemblies."
            )

    def _add_nodes(self, block: _KeywordBlock, scope: str, placement: list[list[str]]) -> None:
        labels = [(scope, int(row[0])) for row in block.rows]
        # A coordinate that is blank or left out is zero.
        points = [[float(word or 0) for word in [*row[1:], "", ""][:3]] for row in block.rows]
        self.nodes.update(zip(labels, _placed(np.reshape(points, (-1, 3)), placement), strict=True))
        self._add_to_set("nset", scope, block.options.get("nset"), labels)

    def _add_elements(self, block: _KeywordBlock, scope: str) -> None:
        element_type = block.options["type"].upper()
        if _SOLID.fullmatch(element_type):
            raise FpdaskError(
                f"the mesh has solid {element_type} elements. Mesh the specimen's plane."
            )
        rows = block.rows
        if plane := _PLANE.fullmatch(element_type):  # its nodes may run on over several lines
            rows = np.reshape(block.words, (-1, 1 + int(plane[1]))).tolist()
        labels = []
        for row in rows:
            label, *nodes = [(scope, int(word)) for word in row if word.isdecimal()]
            self.elements[label] = element_type, nodes
            labels.append(label)
        self._add_to_set("elset", scope, block.options.get("elset"), labels)

    def _add_to_set(self, kind: str, scope: str, name: str | None, members: list[Label]) -> None:
        if name:
            self.sets[kind].setdefault((scope, name.lower()), []).extend(members)
            self.spellings[scope, name.lower()] = name

    def _look_up(self, kind: str, scope: str, word: str) -> list[Label]:
        """What a number, a set's name or ``Instance.name`` stands for."""
        word = word.lower()
        if (scope, word) not in self.sets[kind] and "." in word:
            scope, word = word.rsplit(".", 1)
        return [(scope, int(word))] if word.isdecimal() else self.sets[kind].get((scope, word), [])

    def _members(self, block: _KeywordBlock, scope: str) -> list[Label]:
        """The nodes of an ``*Nset``, or the elements of an ``*Elset``."""
        kind, scope = block.keyword, block.options.get("instance", scope).lower()
        if kind == "nset" and "elset" in block.options:
            return self._nodes_of(self._look_up("elset", scope, block.options["elset"]))
        if "generate" not in block.options:
            return [member for word in block.words for member in self._look_up(kind, scope, word)]
        spans = [
            range(int(first), int(last) + 1, int(step[0]) if step else 1)
            for first, last, *step in block.rows
        ]
        # A span may have gaps, or be far longer than the mesh.
        return [
            (instance, number)
            for instance, number in (self.nodes if kind == "nset" else self.elements)
            if instance == scope and any(number in span for span in spans)
        ]

    def _nodes_of(self, elements: list[Label]) -> list[Label]:
        known = (self.elements[label] for label in elements if label in self.elements)
        return [node for _, nodes in known for node in nodes]

    def _surface(self, block: _KeywordBlock, scope: str) -> list[Label]:
        """The nodes of a ``*Surface``, whose rows name nodes, or elements and a side of them."""
        if block.options.get("type", "").lower() == "node":
            return [node for row in block.rows for node in self._look_up("nset", scope, row[0])]
        found = []
        for row in block.rows:
            side = re.fullmatch(r"[SE]([1-4])", row[-1].upper()) if len(row) > 1 else None
            for element in self._look_up("elset", scope, row[0]):
                nodes = self._nodes_of([element])
                found += _side(nodes, int(side[1]) - 1) if side and len(nodes) > 2 else nodes
        return found

    def _tied_nodes(self) -> Iterator[list[Label]]:
        """Each group of nodes that a constraint moves together, such as with a reference point."""
        for block, scope in self.constraints:
            in_options = []
            for option in _CONSTRAINED_SETS.keys() & block.options:
                members = self._look_up(_CONSTRAINED_SETS[option], scope, block.options[option])
                in_options += self._nodes_of(members) if option == "elset" else members
            for words in _constrained_words(block):
                in_rows = [node for word in words for node in self._look_up("nset", scope, word)]
                yield in_rows + in_options

    def cells(self) -> Cells:
        """The plane elements and the named groups, with the nodes numbered from 0."""
        position = {label: number for number, label in enumerate(self.nodes)}
        types = {name for name, _ in self.elements.values() if _PLANE.fullmatch(name)}
        # Rigid elements are grips, unless the mesh has no others.
        types = {name for name in types if not name.startswith("R3D")} or types
        by_kind = defaultdict(list)
        for element_type, nodes in self.elements.values():
            if element_type in types:
                by_kind[_KINDS[len(nodes)]].append([position[node] for node in nodes])
        in_body = {node for cells in by_kind.values() for nodes in cells for node in nodes}

        def positions(labels: list[Label]) -> set[int]:
            return {position[label] for label in labels if label in position}

        ties = [positions(nodes) for nodes in self._tied_nodes()]
        groups = {}
        for name, nodes in self._groups():
            members = positions(nodes)
            if not members & in_body:  # a reference point stands for the nodes tied to it
                members = members.union(*(tie for tie in ties if tie & members))
            groups[name] = np.array(sorted(members), dtype=np.int64)

        return Cells(
            points=np.reshape(list(self.nodes.values()), (-1, 3)),
            blocks=[(kind, np.array(cells)) for kind, cells in by_kind.items()],
            groups=groups,
            is_axisymmetric=any("CAX" in name for name in types),
        )

    def _groups(self) -> Iterator[tuple[str, list[Label]]]:
        """The name and the nodes of each set that a user can choose.

        Of two with one name the later counts, so node sets and the assembly's sets come last.
        """
        for kind in ("elset", "surface", "nset"):
            sets = self.sets[kind]
            for scope, key in sorted(sets, key=lambda scope_and_key: scope_and_key[0] == ""):
                name, members = self.spellings[scope, key], sets[scope, key]
                if name.startswith("_") and not name.startswith("_Picked"):
                    continue  # Abaqus/CAE made it for its own use
                is_ambiguous = sum(other == key for _, other in sets) > 1
                if scope and is_ambiguous:
                    name = f"{scope}.{name}"
                yield name, self._nodes_of(members) if kind == "elset" else members


def _side(nodes: list[Label], number: int) -> list[Label]:
    """The nodes of one side of an element, which lists its corners and then any middle nodes."""
    corners = 3 if len(nodes) in (3, 6) else 4
    middle = nodes[corners + number : corners + number + 1]
    return [nodes[number], nodes[(number + 1) % corners], *middle]


def _constrained_words(block: _KeywordBlock) -> list[list[str]]:
    """For each constraint of a block, the words in its data lines that may name nodes."""
    if block.keyword == "mpc":
        return block.rows
    if block.keyword == "equation":  # the number of terms, then a node, an axis and a factor each
        return [[word for row in block.rows if len(row) > 1 for word in row[::3]]]
    if block.keyword == "kinematiccoupling":  # a node, then its degrees of freedom
        return [[row[0] for row in block.rows]]
    return [block.words]


def _placed(points: Floats, placement: list[list[str]]) -> Floats:
    """The points of an instance, after its data lines have shifted it and then turned it.

    A shift is three numbers. A turn is two points on its axis, and an angle in degrees.
    """
    from scipy.spatial.transform import Rotation

    for move in (np.array([float(word or 0) for word in row]) for row in placement):
        if len(move) <= 3:
            points = points + np.pad(move, (0, 3 - len(move)))
        else:
            axis = move[3:6] - move[:3]
            turn = Rotation.from_rotvec(move[6] * axis / (np.linalg.norm(axis) or 1), degrees=True)
            points = turn.apply(points - move[:3]) + move[:3]
    return points
