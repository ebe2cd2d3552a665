"""The calibrated motion model: nominal wheel motion and measured turns to the true twist.

The turn is written as `nominal = track * turn + curvature * forward + side_curvature * left`, in
the reference gyro's scale. Wheels against gyro then observe these states and no others, so neither
the wheel scale nor the gyro scale can drift while nothing absolute observes them.
"""

import math
from collections.abc import Sequence

from kf_localization.drives.base import Drive
from kf_localization.drives.settings import DriveCalibration
from kf_localization.estimator.calibration import Quantity
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import (
    FIRST_FREE,
    Episode,
    Gradient,
    Layout,
    State,
    StateIndices,
    calibration_state,
)
from kf_localization.models.planar import Point, Twist
from kf_localization.parameters.schema import DRIVE, Sense

_STATES = StateIndices(first=FIRST_FREE)
WHEEL_SCALE = _STATES.declare('wheel_scale')
TRACK = _STATES.declare('track')
VEER = _STATES.declare('veer')
SIDE_VEER = _STATES.declare('side_veer')
SIDE_SCALE = _STATES.declare('side_scale')
CRAB_ANGLE = _STATES.declare('crab_angle')
SKEW = _STATES.declare('skew')
PIVOT_X = _STATES.declare('pivot_x')
PIVOT_Y = _STATES.declare('pivot_y')
GYRO_SCALE = _STATES.declare('gyro_scale')
SLIP_RATIO = _STATES.declare('spin')
VELOCITY_X = _STATES.declare('speed_x')
VELOCITY_Y = _STATES.declare('speed_y')
COASTED_X = _STATES.declare('coasted_x')
COASTED_Y = _STATES.declare('coasted_y')
CREEP_X = _STATES.declare('creep_x')
CREEP_Y = _STATES.declare('creep_y')
SLOPE_VEER = _STATES.declare('slope_veer')
"""The turn that the wheels show, for each metre across a slope, as one is loaded more."""

LOOSE_GROUND = Mode(DRIVE, 'loose', 1 / 600, 30.0, meaning='the ground is loose')
"""Several times the usual noise, as on gravel or grass."""
WHEELS_WRONG = Mode(DRIVE, 'wrong', 1e-5, 15.0, meaning='stuck, sliding or carried')
"""Stuck, sliding or being carried. `SLIP_RATIO` is the share of travel that is lost."""

_REACH = 10.0
"""The calibration makes up for a scale that is off by up to this factor, as a gyro's range is."""


def drive_modes(drive: Drive) -> list[Mode]:
    """Return the modes that the robot's sensors can tell apart."""
    return [LOOSE_GROUND, WHEELS_WRONG] if drive.all_settings.checks_wheels else []


def drive_states(drive: Drive) -> list[State]:
    """Return the states above, in order. Their names are those of the state file."""
    settings, given = drive.all_settings, drive.settings
    learn, has_gyro = settings.addition(DriveCalibration), settings.senses(Sense.TURN)
    may_skid = bool(settings.sensor) or drive.skids
    track_sigma = learn.track_sigma or (0.5 if has_gyro else 0.2 if may_skid else 0.05)
    scale, track, side = given.distance_scale, 1 / given.turn_scale, given.side_scale
    per_lever = 1 / drive.kinematics().lever
    steered = learn.steering_offset_sigma * drive.veer_by_steering
    curving = (
        math.hypot(learn.imbalance_sigma * per_lever, steered),
        0.2 * per_lever + 10 * steered,
        5e-5 * per_lever,
        1e-3 * per_lever,
    )
    crab = learn.crab_angle and settings.senses(Sense.YAW)
    crabbing, state = (learn.crab_angle_sigma, 0.3, 1e-4, 0.01), calibration_state
    seen = settings.has_map_frame  # Nothing else may move these scales far from their priors.
    pivot = learn.pivot and settings.has_map_frame
    sideways = learn.side_scale and drive.strafes
    return [
        _factor(
            'wheel_scale', learn.wheel_scale, scale, learn.wheel_scale_sigma, 1e-4, 0.01 * seen
        ),
        _factor('track', learn.track, track, track_sigma * track, 3e-4, 0.02),
        state('veer', learn.imbalance, -given.imbalance * per_lever, *curving),
        state('side_veer', learn.imbalance and drive.has_sideways_errors, 0.0, *curving),
        state('side_scale', sideways, side, learn.side_scale_sigma, side / 2, 2e-4, 0.02),
        state('crab_angle', crab, given.crab_angle, *crabbing),
        state('skew', crab and drive.has_sideways_errors, 0.0, *crabbing),
        state('pivot_x', pivot, given.pivot_x, learn.pivot_sigma, 3.0, 1e-3, 0.2),
        state('pivot_y', pivot, given.pivot_y, learn.pivot_sigma / 2, 3.0, 5e-4, 0.2),
        _factor(
            'gyro_scale',
            learn.gyro_scale and has_gyro,
            1.0,
            learn.gyro_scale_sigma,
            0.0,
            0.02 * seen,
        ),
        State('spin', episodes=(Episode(WHEELS_WRONG, 0.8, 20.0, 0.7),)),
        *(State(f'{name}_{axis}') for name in ('speed', 'coasted') for axis in 'xy'),
        *(_slope_states(learn, per_lever) if settings.senses(Sense.TILT) else ()),
    ]


def _slope_states(learn: DriveCalibration, per_lever: float) -> list[State]:
    sizes = ('creep_x', 1.0), ('creep_y', 1.0), ('slope_veer', per_lever)
    return [
        calibration_state(name, learn.creep, 0.0, learn.creep_sigma * size, 2 * size, 0.004 * size)
        for name, size in sizes
    ]


def _factor(name: str, learned: bool, mean: float, sigma: float, *walks: float) -> State:
    state = calibration_state(name, learned, mean, sigma, 0.0, *walks)
    return state._replace(low=mean / _REACH, high=mean * _REACH)


def drive_quantities(drive: Drive, layout: Layout, x: Sequence[float]) -> dict[str, Quantity]:
    """Return the drive's calibration in the terms of its parameters."""
    given, lever = drive.settings, drive.kinematics().lever
    track = Quantity(given.distance_scale / given.turn_scale, {})
    if TRACK in layout.learned:
        value = (
            x[WHEEL_SCALE] * x[TRACK] / x[GYRO_SCALE]
        )  # True rim travel for a true turn, over nominal.
        slopes = {WHEEL_SCALE: value / x[WHEEL_SCALE], TRACK: value / x[TRACK]}
        track = Quantity(value, {**slopes, GYRO_SCALE: -value / x[GYRO_SCALE]})
    found = {
        'wheel_scale': Quantity(x[WHEEL_SCALE], {WHEEL_SCALE: 1.0}),
        'track_scale': track,
        'imbalance': Quantity(-x[VEER] * lever, {VEER: lever}),
    }
    if by_steering := drive.veer_by_steering:  # It cannot be told from the wheels' imbalance.
        del found['imbalance']
        offset = given.steering_offset - (x[VEER] + given.imbalance / lever) / by_steering
        found['steering_offset'] = Quantity(offset, {VEER: 1 / by_steering})
    if drive.lever_lengths and (radius := given.wheel_radius):
        found['wheel_radius'] = Quantity(x[WHEEL_SCALE] * radius, {WHEEL_SCALE: radius})
        first, *others = (getattr(given, name) for name in drive.lever_lengths)
        found[drive.lever_lengths[0]] = Quantity(
            track.value * (first + sum(others)) - sum(others),
            {index: slope * (first + sum(others)) for index, slope in track.gradient.items()},
        )
    if SIDE_VEER in layout.learned:
        found['front_rear_imbalance'] = Quantity(x[SIDE_VEER] * lever, {SIDE_VEER: lever})
    for index in layout.calibration:
        if index > SLIP_RATIO or (index > SIDE_VEER and index in layout.learned):
            found[layout.states[index].name] = Quantity(x[index], {index: 1.0})
    return found


def translation(x: Sequence[float], forward: float, left: float, turn: float) -> Point:
    """Return the true forward and leftward distance for nominal ones, given the true turn."""
    return (
        x[WHEEL_SCALE] * (forward + x[SKEW] * left) + x[PIVOT_Y] * turn,
        x[WHEEL_SCALE] * (x[SIDE_SCALE] * left + x[CRAB_ANGLE] * forward) - x[PIVOT_X] * turn,
    )


def translation_gradients(
    x: Sequence[float], forward: float, left: float, turn: float
) -> tuple[Gradient, Gradient]:
    """Differentiate `translation` by the state, at a fixed turn."""
    scale = x[WHEEL_SCALE]
    true_forward, true_left = translation(x, forward, left, 0.0)
    return (
        {WHEEL_SCALE: true_forward / scale, SKEW: scale * left, PIVOT_Y: turn},
        {
            WHEEL_SCALE: true_left / scale,
            SIDE_SCALE: scale * left,
            CRAB_ANGLE: scale * forward,
            PIVOT_X: -turn,
        },
    )


def wheel_turn(x: Sequence[float], nominal: Twist) -> float:
    """Return the turn that the wheels indicate, in the gyro's scale."""
    forward, left, turn = nominal
    return (turn - x[VEER] * forward - x[SIDE_VEER] * left) / x[TRACK]


def wheel_turn_gradient(
    x: Sequence[float], forward: float, left: float, turn: float, sidehill: float = 0.0
) -> Gradient:
    """Differentiate `wheel_turn` by the state, at the best estimate of its value, `turn`."""
    track = x[TRACK]
    gradient = {
        TRACK: -turn / track,
        VEER: -forward / track,
        SIDE_VEER: -left / track,
    }
    if sidehill:
        gradient[SLOPE_VEER] = -sidehill / track
    return gradient
