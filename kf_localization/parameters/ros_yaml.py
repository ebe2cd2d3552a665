"""Parses parameter files by rcl's rules, which are not those of a YAML loader.

rcl ignores tags, merges repeated keys, and types a plain scalar as C's strtol and strtod do.
Beyond rcl, this reads any encoding, plain aliases, and null for a parameter that is unset.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from kf_localization.common.errors import InputError
from kf_localization.common.files import read_text
from kf_localization.common.yaml_text import compose_yaml
from kf_localization.parameters.unknown_names import refuse_if_theirs

MARKER = 'ros__parameters'
Sections = dict[str, dict[str, Any]]
"""Dotted names and their values for each node key, in the order in which the keys first came."""

_WORDS = {
    **dict.fromkeys(
        ('y', 'Y', 'yes', 'Yes', 'YES', 'true', 'True', 'TRUE', 'on', 'On', 'ON'), True
    ),
    **dict.fromkeys(('n', 'N', 'no', 'No', 'NO', 'false', 'False', 'FALSE'), False),
    **dict.fromkeys(('off', 'Off', 'OFF'), False),
    **dict.fromkeys(('', '~', 'null', 'Null', 'NULL'), None),
}
"""The plain words that are not text."""
_INTEGERS = (
    (r'[+-]?0[xX][0-9a-fA-F]{1,16}', 16),
    (r'[+-]?0[0-7]{0,21}', 8),
    (r'[+-]?[1-9]\d{0,17}', 10),
)
"""The spellings of a 64-bit integer, each with its base."""
_FLOAT = re.compile(r'[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)', re.ASCII | re.I)
_YAML_SPECIAL_FLOAT = re.compile(r'[+-]?\.(inf|nan)', re.I)
_STRING_TAG = 'tag:yaml.org,2002:str'


def _typed(text: str) -> Any:
    """Return the value of an unquoted scalar."""
    if text in _WORDS:
        return _WORDS[text]
    for pattern, base in _INTEGERS:
        if re.fullmatch(pattern, text, re.ASCII):
            return int(text, base)
    if _YAML_SPECIAL_FLOAT.fullmatch(text):
        return float(text.replace('.', ''))
    return float(text) if _FLOAT.fullmatch(text) else text


def _value(node: yaml.Node) -> Any:
    if isinstance(node, yaml.SequenceNode):
        return [_value(item) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return dict(_leaves(node, ''))
    is_text = getattr(node, 'style', None) in ('"', "'") or node.tag == _STRING_TAG
    return node.value if is_text else _typed(node.value)


def _entries(node: yaml.Node) -> Iterator[tuple[str, yaml.Node]]:
    """Yield a mapping's keys and values; those merged in by `<<` come first."""
    pairs = node.value if isinstance(node, yaml.MappingNode) else []
    for key, value in pairs:
        if key.value == '<<':
            for merged in value.value[::-1] if isinstance(value, yaml.SequenceNode) else [value]:
                yield from _entries(merged)
    yield from ((str(_key(key)), value) for key, value in pairs if key.value != '<<')


def _key(node: yaml.Node) -> Any:
    return node.value if isinstance(node, yaml.ScalarNode) else _value(node)


def _leaves(node: yaml.Node, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield each value of a nested mapping with its dotted name."""
    for name, value in _entries(node):
        if isinstance(value, yaml.MappingNode):
            yield from _leaves(value, f'{prefix}{name}.')
        else:
            yield prefix + name, _value(value)


def _collect(node: yaml.Node, key: str, sections: Sections) -> None:
    """Descend through namespaces and node names, and add each `ros__parameters` found."""
    for name, value in _entries(node):
        if name.startswith(MARKER):
            sections.setdefault(key or '/**', {}).update(_leaves(value, ''))
        else:
            _collect(value, '/'.join([key, *filter(None, name.split('/'))]), sections)


def read_sections(path: Path) -> Sections:
    """Read a file. One with nothing in it has no sections."""
    sections: Sections = {}
    documents = [each for each in compose_yaml(path, read_text(path)) if each.value]
    for document in documents:
        _collect(document, '', sections)
    if documents and not sections:
        refuse_if_theirs((n.rpartition('.')[2] for n, _ in _leaves(documents[0], '')), path)
        raise InputError(f"{path}: no '{MARKER}' (two underscores) under '/**' or a node's name")
    return sections


def parse_value(name: str, text: str) -> Any:
    """Type a value from a command line. What would be a mapping, such as `tag36h11:`, is text."""
    documents = compose_yaml(f'the value of {name}', text)
    if not documents or isinstance(documents[0], yaml.MappingNode):
        return text
    return _value(documents[0])


def matches(key: str, node: str) -> bool:
    """Tell whether a file's key, with its wildcards, takes in a node's full name."""
    wildcards = {'**': '(/[^/]+)*', '*': '/[^/]+'}
    parts = (wildcards.get(part, f'/{re.escape(part)}') for part in key.split('/')[1:])
    return key == node or re.fullmatch(''.join(parts), node) is not None


def values_for(sections: Sections, node: str) -> dict[str, Any]:
    """Return one node's values; a later key wins, and what is unset is left out."""
    values: dict[str, Any] = {}
    for key, section in sections.items():
        if matches(key, node):
            values.update(section)
    return {name: value for name, value in values.items() if value is not None}
