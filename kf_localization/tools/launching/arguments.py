"""Launch arguments that behave like a function's: they neither leak out nor seep in.

Launch keeps all arguments in one table for all files. An include writes what it passes into that
table, and a declaration writes its default there unless the name is taken. So a later file gets
our `params_file` in place of its own default, and we get an earlier file's `autostart`.

A `GroupAction` in our file would hold back only our defaults, since the include has written its
values by then. Here nothing writes a default, and what the include wrote is put back as it was.
"""

# The launch packages are not on PyPI, so the linters run without them.
# mypy: disable-error-code="import-not-found,import-untyped"

import enum
import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from kf_localization.common.errors import InputError


class Inherit(enum.Enum):
    """When an argument that the include does not pass takes the value in the surrounding file."""

    ALWAYS = enum.auto()
    """The name is ours alone, or means the same to every node."""
    UNLESS_DECLARED = enum.auto()
    """Unless another launch file has declared an argument of its own by that name."""
    NEVER = enum.auto()
    """Most launch files have the name, each for its own nodes."""


class Argument(DeclareLaunchArgument):  # type: ignore[misc]
    """An argument that `--show-args` lists, and that sets nothing. A default of None: required."""

    def __init__(
        self, name: str, default: str | None, text: str, inherit: Inherit = Inherit.ALWAYS
    ) -> None:
        super().__init__(name, default_value=default, description=text)
        self.default, self.inherit = default, inherit

    def execute(self, context: LaunchContext) -> None:
        """Leave the table alone, where an ordinary declaration would write its default."""


class Values(dict[str, str]):
    """The value of each of a file's arguments."""

    def __init__(self, arguments: Sequence[Argument], given: Mapping[str, str]) -> None:
        super().__init__({each.name: each.default or '' for each in arguments}, **given)
        self.given = frozenset(given)
        """The names that are not left to their defaults."""

    def is_true(self, name: str) -> bool:
        """Read a switch, in the words that launch's own conditions take."""
        word = self[name].lower()
        if word not in ('true', '1', 'false', '0'):
            raise InputError(f'{name} must be true or false, not {self[name]!r}')
        return word in ('true', '1')


class _Inclusion(NamedTuple):
    """How a file was included."""

    passed: set[str]
    """The names that the include passes. `ros2 launch` passes its command line in this way."""
    before: dict[str, Any]
    """Launch's table before the include wrote to it."""
    surroundings: list[LaunchDescription]
    """The launch files that led to this one."""

    def is_meant_for_us(self, argument: Argument) -> bool:
        """Tell whether the value that the table has under this argument's name is ours."""
        if argument.name in self.passed or argument.inherit is Inherit.ALWAYS:
            return True
        if argument.inherit is Inherit.NEVER:
            return False
        # Of several declarations of a name, launch lists the first.
        declared = (each for file in self.surroundings for each in file.get_launch_arguments())
        return all(isinstance(each, Argument) for each in declared if each.name == argument.name)


def describe(
    file: str, arguments: Sequence[Argument], actions: Callable[[Values], list[Any]]
) -> LaunchDescription:
    """Return the description of the launch file `file`, which starts `actions(values)`."""
    inclusion = _find_inclusion(Path(file))

    def start(context: LaunchContext) -> list[Any]:
        nonlocal inclusion
        table = context.launch_configurations
        given = {each.name: str(table[each.name]) for each in arguments if each.name in table}
        not_taken = []
        if inclusion:
            for each in arguments:
                if each.name in given and not inclusion.is_meant_for_us(each):
                    value = given.pop(each.name)
                    if value.lower() != each.default:
                        not_taken.append(f'{each.name}:={value}')
                if each.name in inclusion.before:
                    table[each.name] = inclusion.before[each.name]
                else:
                    table.pop(each.name, None)
            inclusion = None  # It says nothing of another include of the same source object.
        note = LogInfo(
            msg=f'{Path(file).name} leaves {" ".join(not_taken)} to the launch files around it;'
            ' pass in the include what is meant for it'
        )
        return ([note] if not_taken else []) + actions(Values(arguments, given))

    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _find_inclusion(file: Path) -> _Inclusion | None:
    """Find the include that is loading `file` in order to run it.

    Launch hands a file neither its include nor the context, so they are looked for among the
    callers. If there is none, as when a program builds the description itself, the caller falls
    back on launch's own rule, and takes whatever is in the table.
    """
    callers = []
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        callers.append(list(frame.f_locals.values()))

    def among(variables: list[Any], kind: type) -> list[Any]:
        return [each for each in variables if issubclass(type(each), kind)]

    nearest = next((each for each in callers if among(each, IncludeLaunchDescription)), [])
    if not among(nearest, LaunchContext):  # It is only being read, as for --show-args.
        return None
    include = among(nearest, IncludeLaunchDescription)[0]
    context = among(nearest, LaunchContext)[0]
    if Path(include.launch_description_source.location).resolve() != file.resolve():
        return None
    passed = {
        perform_substitutions(context, normalize_to_list_of_substitutions(name))
        for name, _ in include.launch_arguments
    }
    surroundings = [each for variables in callers for each in among(variables, LaunchDescription)]
    return _Inclusion(passed, dict(context.launch_configurations), surroundings)
