"""Finds a wheel geometry that is too far off for the calibration's prior, and names it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.drives import motion
from kf_localization.drives.base import Drive
from kf_localization.drives.motion import GYRO_SCALE, SCALE, TRACK
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.outcome import Notice, Outcome
from kf_localization.estimator.placement import Match
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.parameters.schema import DRIVE

_CHORD_SIGMAS, _LEAST_CHORD = 7.0, 1.0
"""A chord is compared once it is this many times the positions' error, and this long, m."""
_LONGEST_TIME = 30.0
_FEWEST_CHORDS, _MOST_CHORDS = 5, 20
_FAR_OFF = 1.2
"""Tyres, load and slip account for less."""
_SURE = 3.0
"""Standard errors."""
_STEADY = 0.4
"""Chords that scatter more show slip or bad fixes."""
_LEAST_MOVED = 0.02
"""A robot that covers less of what its wheels show is stuck, or on blocks."""
_NARROWEST, _WIDEST, _WIDEST_SKIDDING = 0.72, 1.5, 3.0
"""Of the effective separation over the given one. Skidding only ever widens it."""
_SCALE_AWAITED = 50.0
"""Time from the start, s."""
_UNDECIDED = 0.05
"""While the gyro's scale is less sure than this, it may be the gyro that is wrong."""


class _Chords(NamedTuple):
    start: Match | None = None
    lengths: tuple[tuple[float, float], ...] = ()
    """Of each of the latest: in the map, and by the wheels' nominal size."""


_FITTING_SCALE = Memory[float | None](None, outlasts_new_pose=True)
_GYRO_FOUND_OUT = Memory(False, outlasts_new_pose=True)
_GYRO_DOUBTED = Memory[float | None](None, outlasts_new_pose=True)
"""When its scale was last put in doubt."""


def scale_is_settled(snapshot: Snapshot) -> bool:
    """Tell whether the wheels' scale is known to be roughly right by now."""
    return _FITTING_SCALE.get(snapshot) is not None


class ScaleCheck:
    """Compares chords in the map and in `odom`. It needs no heading, and so no pose."""

    def __init__(self) -> None:
        self._chords = Memory(_Chords(), outlasts_new_pose=True)

    def note(self, snapshot: Snapshot, place: Match, drift: float = 0.0) -> bool:
        """Take a position; tell whether the scale has just proved far off, and is learned anew.

        `drift` is the variance by which the positions' error changes in a second.
        """
        if scale_is_settled(snapshot):
            return False
        if snapshot.coasting:
            self._chords.set(snapshot, _Chords(None, self._chords.get(snapshot).lengths))
            return False
        start, lengths = self._chords.get(snapshot)
        if start is None or place.time - start.time > _LONGEST_TIME:
            self._chords.set(snapshot, _Chords(place, lengths))
            return False
        scale = snapshot.belief.values[SCALE]
        in_map, nominal = (
            abs(place.in_map - start.in_map),
            abs(place.in_odom - start.in_odom) / scale,
        )
        # Ending a chord by its measured length would favour those that noise has made longer.
        expected = nominal * _ratio(lengths) if lengths else max(in_map, nominal * scale)
        if expected < max(_CHORD_SIGMAS * place.white_variance**0.5, _LEAST_CHORD) or not nominal:
            return False
        if in_map > _LEAST_MOVED * nominal:
            lengths = (*lengths[1 - _MOST_CHORDS :], (in_map, nominal))
        self._chords.set(snapshot, _Chords(place, lengths))
        return len(lengths) >= _FEWEST_CHORDS and _judge_scale(
            snapshot, lengths, (drift * (place.time - start.time)) ** 0.5
        )


def _ratio(lengths: Sequence[tuple[float, float]]) -> float:
    return sum(true for true, _ in lengths) / sum(nominal for _, nominal in lengths)


def _judge_scale(
    snapshot: Snapshot, lengths: Sequence[tuple[float, float]], least_error: float
) -> bool:
    scale, fitting, (true, nominal) = (
        snapshot.belief.values[SCALE],
        _ratio(lengths),
        np.array(lengths).T,
    )
    scatter = max(float(np.std(true - fitting * nominal)), least_error) / float(nominal.mean())
    error = scatter / (len(lengths) - 3) ** 0.5
    low, high = fitting - _SURE * error, fitting + _SURE * error
    if scale / _FAR_OFF < low and high < scale * _FAR_OFF:
        _FITTING_SCALE.set(snapshot, scale)
    if (high > scale / _FAR_OFF and low < scale * _FAR_OFF) or scatter > _STEADY * fitting:
        return False
    _FITTING_SCALE.set(snapshot, fitting)
    layout = snapshot.layout
    if SCALE not in layout.learned:
        return False
    fitting = min(max(fitting, layout.low[SCALE]), layout.high[SCALE])
    snapshot.forget({**_spoilt(layout), SCALE: (fitting, (error + 0.05 * fitting) ** 2)})
    snapshot.noises = {}
    return True


def _spoilt(layout: Layout) -> dict[int, tuple[float, float]]:
    """Return the priors of what is learned to cover a gross error of the wheels or the gyro.

    That is all but what those two say of each other.
    """
    states = {i: layout.states[i] for i in layout.learned if i > motion.SIDE_CURVATURE}
    return {i: (each.mean, each.sigma**2) for i, each in states.items() if not each.walk}


def judge_geometry(drive: Drive, snapshot: Snapshot, gyro: str | None) -> list[Outcome]:
    """Return a warning if what was learned is far from what was given."""
    given, layout, x = drive.settings, snapshot.layout, snapshot.belief.values
    scale = x[SCALE] if SCALE in layout.learned else _FITTING_SCALE.get(snapshot) or x[SCALE]
    factor, sigmas = scale / given.distance_scale, np.sqrt(snapshot.belief.variances).tolist()
    if _is_far_off(factor, sigmas[SCALE] / scale / 2):
        fitting = f'drive.distance_scale {scale:.2g}'
        if drive.lever_lengths and given.wheel_radius:
            fitting = f'drive.wheel_radius {given.wheel_radius * factor:.2g}'
        return _misfit(
            f'the robot covers {factor:.2g} times the distance that its wheels show', fitting
        )
    # Until the scale is known, a wrong radius would look like a wrong separation or gyro.
    if (
        layout.settings.has_map_frame
        and not scale_is_settled(snapshot)
        and snapshot.time < _SCALE_AWAITED
    ):
        return []
    if gyro and _is_far_off(x[GYRO_SCALE], sigmas[GYRO_SCALE] / x[GYRO_SCALE]):
        if not _GYRO_FOUND_OUT.get(snapshot):
            _GYRO_FOUND_OUT.set(snapshot, True)
            scale_now = x[GYRO_SCALE], (sigmas[GYRO_SCALE] + 0.05 * x[GYRO_SCALE]) ** 2
            snapshot.forget({**_spoilt(layout), GYRO_SCALE: scale_now})
        text = f'the gyro reads {1 / x[GYRO_SCALE]:.2g} times the true turn, which is made up for'
        return [
            Outcome(
                gyro, 'wrong range', notice=Notice('range', f"{text}. Check its driver's range")
            )
        ]
    return _judge_turning(drive, snapshot, factor, gyro)


def _judge_turning(
    drive: Drive, snapshot: Snapshot, factor: float, gyro: str | None
) -> list[Outcome]:
    given, layout, x, spread = (
        drive.settings,
        snapshot.layout,
        snapshot.belief.values,
        snapshot.belief.variances,
    )
    ratio = factor * x[TRACK] * given.turn_scale / x[GYRO_SCALE]
    doubt = _SURE * ratio * spread[TRACK] ** 0.5 / x[TRACK]
    doubted_at = _GYRO_DOUBTED.get(snapshot)
    is_new = doubted_at is None or doubted_at < snapshot.turned_round_at
    grips = drive.lever_lengths and not drive.skids
    can_tell = grips and layout.settings.has_map_frame and is_new
    if _NARROWEST - doubt < ratio < (_WIDEST if can_tell and gyro else _WIDEST_SKIDDING) + doubt:
        return []
    if GYRO_SCALE in layout.learned and is_new:
        # A gyro with the wrong range looks just the same, until another sensor sees a turn.
        _GYRO_DOUBTED.set(snapshot, snapshot.time)
        apart = min(ratio - 1, 1.0) * x[GYRO_SCALE]
        if math.isfinite(snapshot.turned_round_at):  # The gyro has already misled the heading.
            snapshot.forget({GYRO_SCALE: (x[GYRO_SCALE] + 0.8 * apart, (apart / 3) ** 2)})
        else:
            snapshot.doubt(
                GYRO_SCALE, apart / 3 * layout.settings.has_map_frame, (0.75 * apart) ** 2
            )
        return []
    undecided = gyro and spread[GYRO_SCALE] > _UNDECIDED**2
    if undecided and layout.settings.has_map_frame:
        return []
    fitting = f'drive.turn_scale {x[GYRO_SCALE] / x[TRACK]:.2g}'
    for name in drive.lever_lengths[:1]:
        if (length := motion.quantities(drive, layout, x)[name].value) > 0:
            fitting = f'drive.{name} {length:.2g}'
        if given.wheel_radius and not layout.settings.has_map_frame:
            fitting += f' or drive.wheel_radius {given.wheel_radius / ratio:.2g}'
    if undecided:
        text = f'the gyro reads {1 / ratio:.2g} times the turn of the wheels'
        return _misfit(text, fitting, f", unless {gyro}'s driver has the wrong range")
    return _misfit(f'the robot turns {1 / ratio:.2g} times as far as its wheels show', fitting)


def _is_far_off(factor: float, relative_sigma: float) -> bool:
    return abs(math.log(factor)) > math.log(_FAR_OFF) + _SURE * relative_sigma


def _misfit(finding: str, fitting: str, caveat: str = '') -> list[Outcome]:
    notice = Notice('geometry', f'{finding}. Check the geometry: {fitting} would fit{caveat}')
    return [Outcome(DRIVE, 'wrong geometry', notice=notice)]
