"""Builds a filter from what the drive and the sensors ask for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from kf_localization.drives.base import Drive, WheelTick
from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.layout import Layout, is_anchored
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.estimator.startup import Inheritance, first_snapshot
from kf_localization.motion.dead_reckoning import DeadReckoning
from kf_localization.motion.model import drive_modes, drive_states
from kf_localization.motion.tilt.filter import inherit
from kf_localization.sensors.base import Context, Sensor, SensorUpdater
from kf_localization.site import placement


class Parts(NamedTuple):
    """What a `Localizer` runs on."""

    start: Snapshot
    reckoning: DeadReckoning
    updaters: Mapping[str, SensorUpdater]
    noises: list[LearnedNoise]
    """Those that are reported with the calibration."""


def assemble(
    drive: Drive,
    sensors: Mapping[str, Sensor[Any]],
    context: Context,
    inherited: Inheritance,
    time: float,
    tick: WheelTick | None,
) -> Parts:
    """Return the parts for a start at `time`, with the wheels' latest tick if there is one."""
    settings = context.settings
    anchored = is_anchored(settings, bool(context.landmarks.surveyed))
    states, modes = drive_states(drive), drive_modes(drive)
    states += (state for each in sensors.values() for state in each.states(anchored))
    modes += (mode for each in sensors.values() for mode in each.modes())
    states += placement.STATES if settings.datum.learn else ()
    layout = Layout(settings, anchored, states, modes)
    updaters = {name: each.updater(layout, context) for name, each in sensors.items()}
    turn_sources = [each.turn_source for each in updaters.values() if each.turn_source]
    tilt_sources = [each.tilt_source for each in updaters.values() if each.tilt_source]
    start = first_snapshot(layout, time, inherited)
    inherit(start, inherited)
    context.georeference.hand_to(start, anchored or inherited.pose is not None)
    reckoning = DeadReckoning(drive, start, turn_sources, tilt_sources, tick)
    noises = [reckoning.noise.level] * settings.checks_wheels
    noises += [reckoning.noise.turn_level] * bool(turn_sources)
    noises += (noise for each in updaters.values() for noise in each.noises)
    return Parts(start, reckoning, updaters, noises)
