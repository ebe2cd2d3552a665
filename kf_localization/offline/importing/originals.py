"""Finds robot_localization's filters and its navsat_transform in parameter files."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kf_localization.common.errors import InputError
from kf_localization.common.yaml_text import read_yaml
from kf_localization.parameters.ros_yaml import Sections, matches, read_sections, values_for
from kf_localization.parameters.unknown_names import INPUT, names_a_filter

_NAVSAT_NAMES = frozenset(
    ('magnetic_declination_radians', 'yaw_offset', 'wait_for_datum', 'use_odometry_yaw')
) | {'zero_altitude', 'publish_filtered_gps', 'use_local_cartesian', 'datum'}
_NAVSAT_NAMES |= {'broadcast_earth_transform', 'earth_frame_id'}


class Original:
    """One node's parameters. It remembers which were read, so that the rest can be listed."""

    def __init__(self, path: Path, key: str, values: dict[str, Any]) -> None:
        self.path, self.key, self.values = path, key, values
        self.label = path.name if key.endswith('*') else key.lstrip('/')
        self._read: set[str] = set()

    def unread(self) -> list[str]:
        """Return the names that nothing has asked for."""
        return [name for name in self.values if name not in self._read]

    def get(self, name: str, default: Any = None) -> Any:
        """Return a value unchecked."""
        self._read.add(name)
        return self.values.get(name, default)

    def error(self, name: str, wanted: str) -> InputError:
        """Word the error for a value that is not what it must be."""
        value = repr(self.values.get(name))
        value = value if len(value) < 130 else f'{value[:130]}...'
        return InputError(f'{self.path}: {name} of {self.key} must be {wanted}, not {value}')

    def flag(self, name: str, default: bool = False) -> bool:
        """Return a bool."""
        if (value := self.get(name, default)) not in (True, False):
            raise self.error(name, 'true or false')
        return bool(value)

    def text(self, name: str, default: str = '') -> str:
        """Return a name, such as a frame's."""
        value = self.get(name, default)
        if not isinstance(value, str) or not value.isprintable():
            raise self.error(name, 'one line of text')
        return value

    def number(self, name: str, default: float = 0.0) -> float:
        """Return a finite number."""
        if not math.isfinite(number := _number(self.get(name, default))):
            raise self.error(name, 'a finite number')
        return number

    def numbers(self, name: str, count: int) -> list[float]:
        """Return the first `count` of a list, or nothing if it is unset."""
        if (value := self.get(name)) is None:
            return []
        numbers = [_number(each) for each in value[:count]] if isinstance(value, list) else []
        if len(numbers) < count or not all(map(math.isfinite, numbers)):
            raise self.error(name, f'a list of at least {count} finite numbers')
        return numbers

    def frame(self, name: str) -> str:
        """Return `map_frame`, `odom_frame` or `base_link_frame`."""
        return self.text(name, name.removesuffix('_frame')).lstrip('/')

    def prefixed_frame(self, name: str) -> str:
        """Return a frame as it was published, under any `tf_prefix`."""
        prefix = self.text('tf_prefix').strip('/')
        return f'{prefix}/{self.frame(name)}' if prefix else self.frame(name)

    @property
    def is_global(self) -> bool:
        """Whether a filter estimates in the map."""
        odom = self.frame('odom_frame')
        world = self.text('world_frame', odom).lstrip('/')
        if world not in (odom, self.frame('map_frame')):
            raise self.error('world_frame', 'its odom_frame or its map_frame')
        return world != odom


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


class Setup(NamedTuple):
    """The nodes that ours replaces. At least one is a filter."""

    in_odom: Original | None
    in_map: Original | None
    navsat: Original | None
    others: list[str]
    """The keys that belong to none of them."""

    @property
    def filters(self) -> list[Original]:
        """The filter in `odom` comes first."""
        return [each for each in (self.in_odom, self.in_map) if each]


def read_setup(paths: Sequence[Path]) -> Setup:
    """Read the files of one robot."""
    filters: list[Original] = []
    navsats: list[Original] = []
    others: list[str] = []
    for path in dict.fromkeys(paths):
        sections = _sections(path)
        found = {key: Original(path, key, values_for(sections, key)) for key in sections}
        fusing = _most_specific(
            key
            for key, own in sections.items()
            if names_a_filter(own) and any(map(INPUT.fullmatch, found[key].values))
        )
        placing = _most_specific(key for key, own in sections.items() if _NAVSAT_NAMES & {*own})
        if not (fusing or placing):
            raise InputError(
                f'{path} has no robot_localization filter (no odom0, twist0, pose0 or imu0)'
                ' and no navsat_transform. If it should, check the indentation'
            )
        filters += (found[key] for key in fusing)
        navsats += (found[key] for key in placing)
        others += (key for key in sections if not any(matches(key, n) for n in fusing + placing))
    if not filters:
        raise InputError(f"{paths[0]} has only navsat_transform; name the filters' files too")
    return Setup(
        _only([each for each in filters if not each.is_global], 'filters in the odom frame'),
        _only([each for each in filters if each.is_global], 'filters in the map frame'),
        _only(navsats, 'navsat_transform nodes'),
        others,
    )


def _most_specific(found: Iterator[str]) -> list[str]:
    keys = list(found)
    return [a for a in keys if not any(a != b and matches(a, b) for b in keys)]


def _only(nodes: list[Original], what: str) -> Original | None:
    if len(nodes) > 1:
        names = ', '.join(f'{each.key} in {each.path}' for each in nodes)
        raise InputError(f'there are {len(nodes)} {what} ({names}); import one at a time')
    return nodes[0] if nodes else None


def _sections(path: Path) -> Sections:
    try:
        return read_sections(path)
    except InputError:  # A fault other than the lack of ros__parameters is raised again here.
        return dict(_ros1_sections(read_yaml(path), ''))


def _ros1_sections(tree: Any, key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """ROS 1 has the parameters at the top, or straight under each node's name."""
    if isinstance(tree, dict):
        own = {str(name): value for name, value in tree.items() if not isinstance(value, dict)}
        if own:
            yield key or '/**', own
        for name, value in tree.items():
            yield from _ros1_sections(value, f'{key}/{str(name).strip("/")}')
