"""A node's parameters from its command line, read as `kfloc` reads a file."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kf_localization.common.errors import InputError
from kf_localization.common.files import resolve_path
from kf_localization.parameters.ros_yaml import (
    Sections,
    matches,
    parse_value,
    read_sections,
    values_for,
)
from kf_localization.parameters.schema import PATH_PARAMETERS
from kf_localization.parameters.unknown_names import refuse_if_theirs

FILE_FLAG = '--params-file'
_VALUE_FLAGS = ('-p', '--param')
_REMAP_FLAGS = ('-r', '--remap')
_LAUNCH_COPY = re.compile(r'launch_params_\w+|tmp\w{8}(\.yaml)?')
"""How launch_ros, and Nav2's RewrittenYaml, name the files that they write for a node."""


class Given(NamedTuple):
    """All that a command line sets, for any node."""

    sections: Sections
    files: dict[Path, list[str]]
    """Each file's keys."""

    def values(self, node: str) -> dict[str, Any]:
        """Return the values for a node's full name."""
        return values_for(self.sections, node)

    def refuse_robot_localization(self) -> None:
        """Point to `kfloc import` if all there is was written for that package's nodes."""
        names = [name for section in self.sections.values() for name in section]
        refuse_if_theirs(names, ' '.join(map(str, self.files)))

    def misaddressed(self, node: str, group: str = '') -> str:
        """Say which file is keyed for another node, if one was likely meant for this one.

        That is one which holds `group` where this node has none, or has its name elsewhere.
        """

        def has_group(values: dict[str, Any]) -> bool:
            return any(name.startswith(f'{group}.') for name in values)

        lacking = bool(group) and not has_group(self.values(node))
        for path, keys in self.files.items():
            if lacking:
                meant = [key for key in keys if has_group(self.sections[key])]
            else:
                meant = [key for key in keys if key.rpartition('/')[2] == node.rpartition('/')[2]]
            if meant and not any(matches(key, node) for key in meant):
                return (
                    f'{path} is keyed for {", ".join(meant)}, but this node is {node}. Key it by'
                    f" /** or {node}, or change the node's name or namespace"
                )
        return ''


def ros_options(
    args: Sequence[str], flags: Sequence[str] = (FILE_FLAG, *_VALUE_FLAGS)
) -> Iterator[tuple[int, str, str]]:
    """Yield each option's index, flag and value; by default, of those that set parameters."""
    for_ros = False
    for index, word in enumerate(args[:-1]):
        for_ros = word == '--ros-args' or (for_ros and word != '--')
        if for_ros and word in flags:
            yield index, word, args[index + 1]


def is_remapped(args: Sequence[str], name: str) -> bool:
    """Tell whether a rule remaps a relative name, even if to what it would be anyway."""
    sources = (rule.partition(':=')[0] for _, _, rule in ros_options(args, _REMAP_FLAGS))
    # A node's name, `rosservice://` or a namespace may come before it.
    return any(re.split('[:/]', source)[-1] == name for source in sources)


def read_command_line(args: Sequence[str]) -> Given:
    """Read the files and the `-p` rules, and merge them by key as rcl does."""
    given = Given({}, {})
    for _, flag, text in ros_options(args):
        if flag == FILE_FLAG:
            sections = _with_whole_paths(Path(text).absolute())
            given.files[Path(text)] = list(sections)
        else:
            target, _, value = text.partition(':=')
            node, _, name = target.rpartition(':')
            sections = {f'/{node or "**"}': {name.replace('/', '.'): parse_value(name, value)}}
        for key, values in sections.items():
            given.sections.setdefault(key, {}).update(values)
    return given


def _with_whole_paths(path: Path) -> Sections:
    sections = read_sections(path)
    # A copy does not tell where its original is, so there the working directory serves.
    copied = path.parent == Path(tempfile.gettempdir()) and _LAUNCH_COPY.fullmatch(path.name)
    for values in sections.values():
        for name, text in values.items():
            is_path = name.endswith(PATH_PARAMETERS) and isinstance(text, str) and text
            if is_path and not text.startswith('package://') and not copied:
                values[name] = str(resolve_path(text, path.parent))
    return sections


def check_relative_paths(values: dict[str, Any]) -> None:
    """Explain a map that is not found because it came with no folder to start from."""
    for name, text in values.items():
        is_map = name.endswith('.map_file') and isinstance(text, str)
        if is_map and text and not re.match(r'[/~]|\w+://', text) and not Path(text).exists():
            raise InputError(
                f'{name}: {text} is not in the working directory, {Path.cwd()}. It came inline or'
                ' in a copy that launch made (as with allow_substs), so the folder of its file is'
                ' not known: give a whole path, package://PACKAGE/..., or with allow_substs'
                ' $(find-pkg-share PACKAGE)/...'
            )
