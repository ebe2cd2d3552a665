"""Finds the bags that the benchmarks run on, and says which are absent."""

from collections.abc import Iterable
from pathlib import Path

from benchmarks import recordings
from benchmarks.scoreboard import real
from benchmarks.scoreboard.cache import bag_of
from benchmarks.scoreboard.generators import long_drives

_GENERATED = {
    'sim_field': long_drives.sim_field,
    'sim_rtk': long_drives.sim_rtk,
    'sim_warehouse': long_drives.sim_warehouse,
}
"""These are made when they are first needed, from seed 1, so they are never absent."""


def bag_named(name: str) -> Path:
    """Return the folder of a recording or of a long simulated drive."""
    if name in _GENERATED:
        return bag_of(_GENERATED[name], seed=1)
    return recordings.folder() / name


def present(names: Iterable[str]) -> list[str]:
    """Return the recordings that are on this computer, and print which are left out."""
    names = list(names)
    absent = [name for name in names if not real.is_present(name)]
    if absent:
        print(f'\n{real.absence(absent)}', flush=True)
    return [name for name in names if name not in absent]
