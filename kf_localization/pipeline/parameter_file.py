"""Reads and writes ROS 2 parameter files without ROS."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from kf_localization.common.errors import InputError
from kf_localization.common.files import read_text, resolve_path
from kf_localization.parameters.ros_yaml import (
    MARKER,
    Sections,
    matches,
    parse_value,
    read_sections,
    values_for,
)
from kf_localization.parameters.schema import PATH_PARAMETERS, Settings
from kf_localization.parameters.unknown_names import (
    passed_over,
    refuse_if_theirs,
    unknown_parameter,
)
from kf_localization.pipeline.configuration import build_settings

FILL_IN = 'FILL IN'
"""Marks a line of a draft that has no value yet."""


class ParameterFile(NamedTuple):
    """One node's values from a file, by dotted name."""

    values: dict[str, Any]
    path: Path | None = None
    key: str = '/**'
    """The most specific node name that the file used."""

    @property
    def folder(self) -> Path | None:
        """Where relative paths start."""
        return self.path and self.path.absolute().parent

    @property
    def namespace(self) -> str:
        """The namespace that the key names, or '' for none."""
        folders = self.key.strip('/').split('/')[:-1]
        return ''.join(f'/{part}' for part in folders if '*' not in part)

    def files(self) -> list[Path]:
        """Return this file and those that it names."""
        named = [text for name, text in self.values.items() if name.endswith(PATH_PARAMETERS)]
        own = [self.path] if self.path else []
        return own + [
            resolve_path(text, self.folder) for text in named if text and isinstance(text, str)
        ]

    def settings(self, changes: Mapping[str, Any] | None = None) -> Settings:
        """Return the checked settings, with `changes` laid over the file's values."""
        return build_settings({**self.values, **(changes or {})}, self.folder)


def read_parameter_file(
    path: Path, node: str | None = None, also_set: Iterable[str] = ()
) -> ParameterFile:
    """Take the values for `node` (a full name), or else for the one node that has a drive."""
    sections = read_sections(path)
    if not sections:
        raise InputError(f'{path}: is empty')
    refuse_if_theirs([*also_set, *(name for each in sections.values() for name in each)], path)
    key = '/' + node.strip('/') if node else _choose_key(path, sections)
    return ParameterFile(values_for(sections, key), path, key)


def read_with_changes(path: Path, node: str | None, assignments: Sequence[str]) -> ParameterFile:
    """Read a file, and lay `--set` words over it. Only the file may hold other nodes' names."""
    changes = parse_assignments(assignments)
    file = read_parameter_file(path, node, changes)
    if node and not any(name.startswith('drive.') for name in file.values):
        keys = ', '.join(read_sections(path))
        raise InputError(f'{path} has no drive for {file.key}; its keys are {keys}. Check --node')
    file = file._replace(values={**file.values, **changes})
    try:
        settings = file.settings()
    except InputError as error:
        if blanks := re.findall(rf'^ *# (\w+): +# {FILL_IN}', read_text(path), re.MULTILINE):
            remedy = 'remove the first # of each line, and give the value'
            text = f'{error}. {path} still says {FILL_IN} at {", ".join(blanks)}: {remedy}'
            raise InputError(text) from error
        raise
    for name in changes.keys() & set(settings.foreign):
        raise unknown_parameter(name, settings.slots())
    if settings.foreign:
        print(f'kfloc: {passed_over(settings.foreign)}', file=sys.stderr)
    return file


def _choose_key(path: Path, sections: Sections) -> str:
    """Return the most specific key that is meant for the localizer."""
    named = [key for key in sections if key.endswith('/ekf_node')]
    driven = [key for key, found in sections.items() if any(n.startswith('drive.') for n in found)]
    ours = named or driven or list(sections)
    specific = {a for a in ours if not any(a != b and matches(a, b) for b in ours)}
    if len(specific) > 1:
        raise InputError(f'{path} serves {", ".join(sorted(specific))}; choose one with --node')
    return specific.pop() if specific else ours[0]


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """Parse NAME=VALUE words. Paths in them are relative to the working directory."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = assignment.replace(':=', '=', 1).partition('=')
        if not equals or not name:
            raise InputError(f'--set takes NAME=VALUE, not {assignment!r}')
        if name.endswith(PATH_PARAMETERS):
            text = text.strip('\'"')
            values[name] = text and str(resolve_path(text, None))
        else:
            values[name] = parse_value(name, text)
    return values


def format_parameter_file(
    values: Mapping[str, Any], comments: Mapping[str, str], header: str, key: str = '/**'
) -> str:
    """Write dotted values as a nested file. A value of None becomes a line to fill in."""
    tree: dict[str, Any] = {}
    for name, value in values.items():
        *groups, leaf = name.split('.')
        branch = tree
        for part in groups:
            branch = branch.setdefault(part, {})
        branch[leaf] = value
    lines = [f'# {line}'.rstrip() for line in header.splitlines()]
    lines += [f'{_scalar(key)}:', f'  {MARKER}:', *_format_group(tree, comments, '', 4)]
    return '\n'.join(lines) + '\n'


def _scalar(value: Any) -> str:
    """Write a value or a list on one line, so that both YAML and rcl read it back."""
    if isinstance(value, (tuple, list)):
        return f'[{", ".join(map(_scalar, value))}]'
    text = yaml.safe_dump([value], default_flow_style=True, width=10**6).strip()[1:-1]
    # rcl takes some words for other types than YAML does, such as y and 1e3.
    return f"'{text}'" if isinstance(value, str) and parse_value('', text) != value else text


def _format_group(
    tree: Mapping[str, Any], comments: Mapping[str, str], prefix: str, indent: int
) -> Iterator[str]:
    for name, value in tree.items():
        comment = ' '.join(comments.get(prefix + name, '').split())
        suffix = f'  # {comment}' if comment else ''
        if isinstance(value, dict):
            yield f'{" " * indent}{name}:{suffix}'
            yield from _format_group(value, comments, f'{prefix}{name}.', indent + 2)
        elif value is None:
            yield f'{" " * indent}# {name}:{suffix}'
        elif value not in ((), []):
            yield f'{" " * indent}{name}: {_scalar(value)}{suffix}'
