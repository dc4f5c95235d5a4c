"""YAML as a configuration needs it: bounded in size, with no repeated field and no guessed type."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import yaml

MAX_DEPTH = 32
MAX_NODES = 200_000
# Text copied from a web page has no-break spaces, which YAML would take for part of a name.
_LAYOUT_SPACES = re.compile("(?:^|(?<=[:,\ufeff]))[ \xa0]+", re.MULTILINE)


class _Loader(yaml.SafeLoader):
    """Leaves scalars as text: YAML would read `no` as false, `007` as 7 and `18:30` as 1110."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, form) for tag, form in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }
    _depth = 0

    def __init__(self, content: str | bytes) -> None:
        """PyYAML decodes bytes as UTF-8, or as UTF-16 if they start with its byte-order mark."""
        super().__init__(content)
        self.buffer = _LAYOUT_SPACES.sub(lambda spaces: " " * len(spaces[0]), self.buffer)

    def compose_node(self, parent: Any, index: Any) -> yaml.Node | None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise _error(f"it is nested more than {MAX_DEPTH} deep", self.get_mark())
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


class Document:
    """A parsed file that remembers the line of each field."""

    def __init__(self, content: str | bytes) -> None:
        loader = _Loader(content)
        self._root = loader.get_single_node()
        self.content: Any = None
        if self._root is not None:
            _check(self._root)
            self.content = loader.construct_document(self._root)

    def line_of(self, place: Sequence[Hashable]) -> int | None:
        """The line of the deepest field along `place` that the file has."""
        node, line = self._root, None
        for step in place:
            if not isinstance(node, yaml.MappingNode):
                break
            field = next((pair for pair in node.value if pair[0].value == step), None)
            if field is None:
                break
            line, node = field[0].start_mark.line + 1, field[1]
        return line


def _check(root: yaml.Node) -> None:
    """Check the size, the depth and the field names, with aliases expanded."""
    pending, seen = [(root, 0)], 0
    while pending:
        node, depth = pending.pop()
        seen += 1
        if seen > MAX_NODES or depth > MAX_DEPTH:
            problem = f"its aliases expand to over {MAX_NODES:,} values or {MAX_DEPTH} levels"
            raise _error(problem, node.start_mark)
        if isinstance(node, yaml.SequenceNode):
            pending += [(child, depth + 1) for child in node.value]
        elif isinstance(node, yaml.MappingNode):
            _check_field_names(node)
            pending += [(child, depth + 1) for _, child in node.value]


def _check_field_names(mapping: yaml.MappingNode) -> None:
    names = set()
    for field, _ in mapping.value:
        if not isinstance(field, yaml.ScalarNode):
            raise _error("a field's name must be text", field.start_mark)
        if field.value in names:
            raise _error(f"'{field.value}' is given twice", field.start_mark)
        names.add(field.value)
        if field.tag.endswith(":null"):
            field.tag = "tag:yaml.org,2002:str"


def _error(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)
