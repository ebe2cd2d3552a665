"""Runs recordings by name through the scoreboard, and skips the test where one is absent."""

from benchmarks import in_process
from benchmarks.further import FURTHER
from benchmarks.scoreboard import real
from benchmarks.scoreboard.kfloc import Options
from support import recording


def fleet_run(name, changes=None):
    """Return the replay of a recording, and its score."""
    return real.measure(recording(name), Options(changes or {}))


def further_run(name, changes=None):
    """Return the same with the inputs that the owner's file leaves out."""
    return fleet_run(name, {**FURTHER[name].changes, **(changes or {})})


def tuned_changes(names, folder, truth=None, changes=None):
    """Return what `kfloc tune` changes in the first recording's file, and its account."""
    return in_process.tuned_changes([recording(name) for name in names], folder, truth, changes)
