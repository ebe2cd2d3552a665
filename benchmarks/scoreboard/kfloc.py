"""Runs `kfloc replay` in a process of its own, and reads what it writes."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from benchmarks.scoreboard.arrays import Table, table_of
from benchmarks.scoreboard.scoring import UnscorableError

Settings = Mapping[str, object]
"""Parameters by their dotted names, which override the owner's file."""
_POSE_COLUMNS = ('stamp', 'x', 'y', 'yaw', 'var_x', 'cov_xy', 'var_y', 'var_yaw')
_ERROR_TAIL = 160
"""So many characters from the end of a failed run's output hold its message."""


class Options(NamedTuple):
    """What a user may ask of every run."""

    settings: Settings = MappingProxyType({})
    keep: Path | None = None
    """A folder into which each run's results are copied, under the bag's name."""


AS_OWNED = Options()
"""The owner's file is used unchanged, and nothing is kept."""


class Replay(NamedTuple):
    """What a replay wrote."""

    trajectory: Table
    """The rows of trajectory.csv."""
    odom: Table
    """The rows of local.csv."""
    warnings: list[str]
    """In lower case."""


def command() -> list[str]:
    """Return the program in KFLOC, or else the `kfloc` of this Python's environment."""
    chosen = os.environ.get('KFLOC')
    return [chosen] if chosen else [sys.executable, '-m', 'kf_localization']


def owners_file(bag: Path) -> Path:
    """Return the parameter file that comes with a bag."""
    return bag / 'owner.yaml'


def replay(bag: Path, options: Options = AS_OWNED, config: Path | None = None) -> Replay:
    """Replay a bag with its owner's file, or with `config`."""
    with tempfile.TemporaryDirectory(prefix='kf-replay-') as folder:
        out = Path(folder, 'out')
        arguments = ['replay', str(bag), '--config', str(config or owners_file(bag))]
        arguments += ['--out', str(out), '--no-report']
        for name, value in options.settings.items():
            arguments += ['--set', f'{name}={value}']
        done = subprocess.run([*command(), *arguments], capture_output=True, text=True)
        if done.returncode:
            message = ' '.join(done.stderr.split())[-_ERROR_TAIL:]
            raise UnscorableError(f'kfloc replay failed: {message}')
        if options.keep:
            shutil.copytree(out, options.keep / bag.name, dirs_exist_ok=True)
        warnings = json.loads((out / 'summary.json').read_text())['warnings']
        return Replay(
            trajectory=read_trajectory(out / 'trajectory.csv'),
            odom=read_trajectory(out / 'local.csv'),
            warnings=[text.lower() for text in warnings],
        )


def read_trajectory(path: Path) -> Table:
    """Read a trajectory file, and refuse one that no user could follow."""
    head, *lines = path.read_text().splitlines()
    if not lines:
        raise UnscorableError(f'{path.name} is empty')
    columns = np.loadtxt(lines, delimiter=',', ndmin=2).T
    table = table_of(**dict(zip(head.split(','), columns, strict=True)))
    if not all(np.isfinite(table[name]).all() for name in _POSE_COLUMNS):
        raise UnscorableError(f'{path.name} has a number that is not finite')
    if not (np.diff(table['stamp']) > 0).all():
        raise UnscorableError(f'the stamps of {path.name} do not increase')
    return table
