"""Prints docs/parameters.md from the declarations."""

import math
from collections.abc import Iterable

from kf_localization.configuration.build import default_settings, summary_of
from kf_localization.drives import DRIVES
from kf_localization.parameters.declaration import Declaration, Slot, slots_of
from kf_localization.sensors import SENSORS
from kf_localization.sim.scenario import Scenario

_INTRODUCTION = """\
# Parameters

Generated from the declarations by `make docs`. Units are SI.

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

A parameter marked *live* can be changed while the node runs. The others refuse.
"""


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


def reference() -> str:
    """Return the page."""
    text = _INTRODUCTION + '\n## Types of drive\n\n| `drive.type` | Meaning |\n|---|---|\n'
    text += ''.join(f'| `{name}` | {summary_of(drive)} |\n' for name, drive in DRIVES.items())
    text += _table('The node', default_settings().slots().items())
    for name, sensor in SENSORS.items():
        text += _table(f'A sensor of type `{name}`', slots_of(sensor.settings_type(), 'NAME.'))
    return text + _table('The simulator', slots_of(Scenario()))


if __name__ == '__main__':
    print(reference(), end='')
