"""Reads and writes ROS 2 parameter files without ROS."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from kf_localization.errors import InputError
from kf_localization.files import read_yaml, resolve_path
from kf_localization.parameters.schema import Settings
from kf_localization.parameters.validation import PATH_PARAMETERS, build_settings

_MARKER = 'ros__parameters'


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
        return own + [resolve_path(text, self.folder) for text in named if text]

    def settings(self, changes: Mapping[str, Any] | None = None) -> Settings:
        """Return the checked settings, with `changes` laid over the file's values."""
        return build_settings({**self.values, **(changes or {})}, self.folder)


def flatten(tree: Mapping[Any, Any], prefix: str = '') -> dict[str, Any]:
    """Turn nested groups into dotted names."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f'{prefix}{key}.'))
        elif value is not None:
            flat[f'{prefix}{key}'] = value
    return flat


def _sections(tree: Any, key: str = '') -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(tree, Mapping):
        for name, value in tree.items():
            if name == _MARKER and isinstance(value, Mapping):
                yield key or '/**', flatten(value)
            else:
                yield from _sections(value, f'{key}/{str(name).strip("/")}')


def _matches(pattern: str, node: str) -> bool:
    wildcards = {'**': '(/[^/]+)*', '*': '/[^/]+'}
    parts = (wildcards.get(part, f'/{re.escape(part)}') for part in pattern.split('/')[1:])
    return re.fullmatch(''.join(parts), node) is not None


def read_parameter_file(path: Path, node: str | None = None) -> ParameterFile:
    """Take the values for `node` (a full name), or else for the one node that has a drive."""
    sections = list(_sections(read_yaml(path)))
    if not sections:
        raise InputError(f"{path}: no '{_MARKER}' (two underscores) under '/**' or a node's name")
    key = '/' + node.strip('/') if node else _choose_key(path, sections)
    values: dict[str, Any] = {}
    for pattern, section in sections:
        if pattern == key or _matches(pattern, key):
            values.update(section)
    return ParameterFile(values, path, key)


def read_with_changes(path: Path, node: str | None, assignments: Sequence[str]) -> ParameterFile:
    """Read a file, and lay `--set` words over it."""
    file = read_parameter_file(path, node)
    return file._replace(values={**file.values, **parse_assignments(assignments)})


def _choose_key(path: Path, sections: Sequence[tuple[str, dict[str, Any]]]) -> str:
    keys = [key for key, _ in sections]
    named = [key for key in keys if key.endswith('/ekf_node')]
    driven = [key for key, values in sections if any(n.startswith('drive.') for n in values)]
    ours = named or driven or keys
    specific = {a for a in ours if not any(a != b and _matches(a, b) for b in ours)}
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
            continue
        try:
            value = yaml.safe_load(text)
        except yaml.YAMLError as error:
            raise InputError(f'--set {name}: cannot read the value {text!r}') from error
        values[name] = text if value is None or isinstance(value, dict) else value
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
    lines += [f'{_scalar(key)}:', f'  {_MARKER}:', *_format_group(tree, comments, '', 4)]
    return '\n'.join(lines) + '\n'


def _scalar(value: Any) -> str:
    value = list(value) if isinstance(value, tuple) else value
    return yaml.safe_dump([value], default_flow_style=True, width=10**6).strip()[1:-1]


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
