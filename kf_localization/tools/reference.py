"""Prints docs/parameters.md from the declarations."""

import math
from collections.abc import Iterable, Mapping

from kf_localization.drives import DRIVES
from kf_localization.parameters.declaration import Declaration, Slot, slots_of
from kf_localization.parameters.schema import SensorSettings
from kf_localization.pipeline.configuration import default_settings, summary_of
from kf_localization.sensors import SENSORS
from kf_localization.sim.scenario import Scenario, StreamScenario

_INTRODUCTION = """\
# Parameters

Generated from the declarations by `make docs`. Units are SI. `NAME` is a name that you list under
`sensors`. A parameter marked *live* can be changed while the node runs, and the others refuse.
"""
_USUAL = (
    *('base_link_frame', 'drive.type', 'drive.topic', 'drive.left_wheel_names'),
    *('drive.right_wheel_names', 'drive.wheel_radius', 'drive.wheel_separation', 'sensors'),
    *('NAME.topic', 'datum.latitude', 'datum.longitude', 'state_file'),
)
_FILES = """
## How files are read

One ROS 2 parameter file serves the node and `kfloc`. It may be keyed by `/**`, by the node's name
or by a namespace. A relative path is taken from the file's folder (with `--set`, from the working
directory), and `package://` works. A path that comes inline, or in a copy that launch has made
(`allow_substs`, Nav2's `RewrittenYaml`), is taken from the working directory too, because the
original's folder is not known. Write `package://` or `$(find-pkg-share ...)` there.

Both read a file by rcl's rules: repeated groups are merged, the last value wins, and tags such as
`!!python/tuple` are ignored. They also read any encoding, plain YAML aliases, and `null` for a
value that is unset, so the output of `ros2 param dump` loads again.

Names that are meant for other nodes, as in a shared `/**` file, are passed over with one line in
the log. A bad value, a near miss of one of our names, or an unknown name inside one of our groups
stops start-up.
"""
_Slots = list[tuple[str, Slot]]


def _row(name: str, about: Declaration) -> str:
    default = 'unset' if about.default in (None, '', ()) else f'`{about.default}`'
    if about.kind is bool:
        default = default.lower()
    allowed = ', '.join(f'`{choice}`' for choice in about.choices)
    if math.isfinite(about.low):
        high = f'to {about.high:g}' if math.isfinite(about.high) else 'or more'
        allowed = f'{about.low:g} {high}'
    return f'| `{name}` | {default} | {allowed} | {about.help}{" *Live.*" if about.live else ""} |'


def _table(title: str, slots: Iterable[tuple[str, Slot]]) -> str:
    rows = [_row(name, slot.declaration) for name, slot in slots]
    head = ['', f'## {title}', '', '| Name | Default | Allowed | Meaning |', '|---|---|---|---|']
    return '\n'.join([*head, *rows, ''])


def _beyond(slots: Iterable[tuple[str, Slot]], common: Mapping[str, Slot]) -> _Slots:
    """Leave out those that are listed once for all, unless their default or meaning differs."""
    return [(n, s) for n, s in slots if n not in common or s.declaration != common[n].declaration]


def _simulator() -> str:
    stream, own = dict(slots_of(StreamScenario(), 'STREAM.')), []
    for name, slot in slots_of(Scenario()):
        shared = stream.get(f'STREAM.{name.partition(".")[2]}')
        if shared is None or shared.declaration != slot.declaration:
            own.append((name, slot))
    groups = (f'`{n}`' for n, each in vars(Scenario()).items() if isinstance(each, StreamScenario))
    text = f'\n`STREAM` stands for each of {", ".join(groups)}.\n'
    return _table('The simulator', [*own, *stream.items()]) + text


def reference() -> str:
    """Return the page."""
    node, common = default_settings().slots(), dict(slots_of(SensorSettings(), 'NAME.'))
    usual = [(name, {**node, **common}[name]) for name in _USUAL]
    text = _INTRODUCTION + _table('The ones that most robots set', usual) + _FILES
    text += '\n## Types of drive\n\n| `drive.type` | Meaning |\n|---|---|\n'
    text += ''.join(f'| `{name}` | {summary_of(drive)} |\n' for name, drive in DRIVES.items())
    text += _table('The rest of the node', (each for each in node.items() if each not in usual))
    text += _table('Every sensor', common.items())
    for name, sensor in SENSORS.items():
        own = _beyond(slots_of(sensor.settings_type(), 'NAME.'), common)
        text += _table(f'A sensor of type `{name}`', own)
    return text + _simulator()


if __name__ == '__main__':
    print(reference(), end='')
