"""The calibrated motion model: the drive's states, their priors, and the equations that use them.

Equations
---------
Over one step the wheels report a *nominal* twist, which is what the geometry in the parameters
makes of their travel: u forward and v to the left, m, and a turn t, rad, all in the base frame.
The furthest that a wheel rolled is L, m. The vertical's direction in the base frame is
(up_x, up_y), which is zero on level ground. Every other letter is a state, declared below.

1. The turn that the wheels indicate, in the gyro's scale (`wheel_turn`):

       t_wheels = (t - c u - d v - e up_y L) / A

2. The true turn w, from the weighted mean of that and of each gyro's integrated rate less its
   bias (`turn.blend_turn`). With one gyro, whose weight is K:

       w = g (t_wheels + K (t_gyro - t_wheels))

3. The true translation of the base frame's origin (`translation`):

       forward = s (u + j v) + q w
       left    = s (m v + k u) - p w

4. On a slope the tyres creep downhill, and the twist is projected on the level (`slope.py`):

       forward -= n_x up_x L
       left    -= n_y up_y L

5. The pose moves along the exact arc of that twist (`estimator.prediction.predict`):

       position += (1 - r) R(yaw) arc(forward, left, w)
       yaw      += w

   The pose in `odom` moves likewise, but ignores the slip ratio r.

The difference t_gyro - t_wheels is a measurement (`turn_calibration.py`). It depends on A, c, d,
e and the gyro's own errors, and not on s or g. So neither scale can drift while no sensor sees
the true size of a metre or of a radian.

Adding a calibration state
--------------------------
1. Declare it below, with its letter, meaning and unit, among the states of the calibration.
2. Give it a prior in the `_..._priors` function of its kind; the order there does not matter. Its
   mean is the value that changes nothing. Let it be `learned` only where a sensor can observe it,
   as with `has_map_frame`. A switch or a sigma for users is a parameter of `DriveCalibration`, in
   drives/settings.py; then run `make docs`.
3. Put it into `translation` or `wheel_turn`, and into the gradient beside that. Both also take
   arrays, so use `abs` or `np.where` in place of `if`. test/motion/test_motion_model.py checks the
   gradients. If wheels and gyro alone can teach it, add it to `TAUGHT_BY_THE_GYRO`.
4. Add it to the equations above, and to the states, bounds and equations in docs/model.md. Give
   its unit and meaning in offline/report/quantities.py, for the HTML report.
5. Test that it is learned, as `test_mecanum_side_scale_is_learned` in test_dead_reckoning.py does.
   The true error goes into sim/scenario.py and sim/robot.py; keep the order of the random draws.
   `World.steer` can drive any path: it maps the time and the pose to (forward, left, turn rate).
6. Check that the reference drives still pass while the state is not `learned`. Then let it learn,
   run `make reference`, and explain any drive that moves far. Judge it by the scoreboard, and run
   `make test-long`.

It is then bounded, saved in the state file and reported under its name. `kfloc tune` holds it at
its prior. A few places approximate the model by its largest terms, which is enough for a small new
one. `Stepper` scales the wheels' noise by s, g and A alone, and undoes only A for a slipping turn.
velocity.py and unheard/gap.py take the turn's uncertainty from A and c alone. The latter also
applies the equations to a gap's net travel, which is exact only while they are linear.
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

# Each constant is an index in the state vector. The names are those of the state file.
_STATES = StateIndices(first=FIRST_FREE)
_name_of = _STATES.name_of

# The calibration.
WHEEL_SCALE = _STATES.declare('wheel_scale')
"""s: the true distance over the nominal one."""
TRACK = _STATES.declare('track')
"""A: the wheels' nominal turn over the gyro's. It is above 1 for a robot that skids in turns."""
VEER = _STATES.declare('veer')
"""c: the false turn for each metre forward, from unequal wheels or a steering offset, rad/m."""
SIDE_VEER = _STATES.declare('side_veer')
"""d: the false turn for each metre to the left, from unequal front and rear wheels, rad/m."""
SIDE_SCALE = _STATES.declare('side_scale')
"""m: a further factor on the distance to the left."""
CRAB_ANGLE = _STATES.declare('crab_angle')
"""k: the angle from the base frame's x axis to the direction in which the robot drives, rad."""
SKEW = _STATES.declare('skew')
"""j: the forward motion that comes with each metre to the left, m/m."""
PIVOT_X = _STATES.declare('pivot_x')
"""p: the x of the point that the wheels turn the robot about, in the base frame, m."""
PIVOT_Y = _STATES.declare('pivot_y')
"""q: the y of that turning point, m."""
GYRO_SCALE = _STATES.declare('gyro_scale')
"""g: the true turn over the gyro's."""

# The motion that the wheels do not show.
SLIP_RATIO = _STATES.declare('spin')  # As of wheels that spin, and not of the robot.
"""r: the share of the wheels' travel that the robot loses. It is zero outside `WHEELS_WRONG`."""
VELOCITY_X = _STATES.declare('speed_x')
"""The forward velocity while the wheels are unheard, m/s."""
VELOCITY_Y = _STATES.declare('speed_y')
"""The leftward velocity while the wheels are unheard, m/s."""
COASTED_X = _STATES.declare('coasted_x')
"""The distance coasted forward since the wheels fell silent, m."""
COASTED_Y = _STATES.declare('coasted_y')
"""The distance coasted to the left since the wheels fell silent, m."""

# The slope's states exist only where a sensor gives the tilt, so they must come last.
CREEP_X = _STATES.declare('creep_x')
"""n_x: the creep downhill along x, m for each metre rolled and unit of slope."""
CREEP_Y = _STATES.declare('creep_y')
"""n_y: the creep downhill along y, m for each metre rolled and unit of slope."""
SLOPE_VEER = _STATES.declare('slope_veer')
"""e: the false turn across a slope, which loads one wheel more, rad/m for each unit of slope."""

_SLOPE_STATES = (CREEP_X, CREEP_Y, SLOPE_VEER)
_COMMON_STATES = tuple(i for i in range(FIRST_FREE, _STATES.end) if i not in _SLOPE_STATES)
"""The states that every robot has. Those that do not apply to it are held constant."""
assert max(_COMMON_STATES) < min(_SLOPE_STATES), "declare new states before the slope's"

WHEEL_GEOMETRY = (WHEEL_SCALE, TRACK, VEER, SIDE_VEER)
"""The states that stand for the wheels' radii and separation, and are reported in those terms."""
TAUGHT_BY_THE_GYRO = (TRACK, VEER, SIDE_VEER)
"""The states that wheels and gyro teach each other, and that a wrong scale so leaves unspoilt."""

FORWARD = Twist._fields.index('forward')
"""The row of the forward motion in a twist's Jacobian or covariance."""
LEFT = Twist._fields.index('left')
"""The row of the leftward motion."""
TURN = Twist._fields.index('turn')
"""The row of the turn."""

LOOSE_GROUND = Mode(DRIVE, 'loose', onset=1 / 600, duration=30.0, meaning='the ground is loose')
"""The mode in which the wheels have several times their usual noise, as on gravel or grass."""
WHEELS_WRONG = Mode(DRIVE, 'wrong', onset=1e-5, duration=15.0, meaning='stuck, sliding or carried')
"""The mode in which the wheels' travel says little of the robot's. See `SLIP_RATIO`."""

_LARGEST_FACTOR = 10.0
"""A scale is learned within this factor of the given one, which covers a gyro's wrong range."""
_TRACK_SIGMA_WITH_GYRO = 0.5
"""The track's relative prior where a gyro shows it in the first turn, so width costs nothing."""
_TRACK_SIGMA_MAY_SKID = 0.2
"""The same without a gyro, where another sensor can correct it or the drive is known to skid."""
_TRACK_SIGMA_ALONE = 0.05
"""The same for gripping wheels alone. Nothing corrects it, so it only widens the ellipse."""


def translation(x: Sequence[float], forward: float, left: float, turn: float) -> Point:
    """Return the true forward and leftward distance, m, from the nominal ones and the true turn.

    This is equation 3. It is linear in the motion, so it serves for velocities too. `kfloc tune`
    passes arrays of steps here and to `wheel_turn`, so neither may branch on the motion.
    """
    return (
        x[WHEEL_SCALE] * (forward + x[SKEW] * left) + x[PIVOT_Y] * turn,
        x[WHEEL_SCALE] * (x[SIDE_SCALE] * left + x[CRAB_ANGLE] * forward) - x[PIVOT_X] * turn,
    )


def translation_gradients(
    x: Sequence[float], forward: float, left: float, turn: float
) -> tuple[Gradient, Gradient]:
    """Differentiate both results of `translation` by the state, with the true turn held fixed."""
    scale = x[WHEEL_SCALE]
    forward_gradient = {
        WHEEL_SCALE: forward + x[SKEW] * left,
        SKEW: scale * left,
        PIVOT_Y: turn,
    }
    left_gradient = {
        WHEEL_SCALE: x[SIDE_SCALE] * left + x[CRAB_ANGLE] * forward,
        SIDE_SCALE: scale * left,
        CRAB_ANGLE: scale * forward,
        PIVOT_X: -turn,
    }
    return forward_gradient, left_gradient


def wheel_turn(x: Sequence[float], nominal: Twist) -> float:
    """Return the turn that the wheels indicate, in the gyro's scale, rad.

    This is equation 1. The stepper has already taken the slope's term out of `nominal`.
    """
    forward, left, turn = nominal
    return (turn - x[VEER] * forward - x[SIDE_VEER] * left) / x[TRACK]


def wheel_turn_gradient(
    x: Sequence[float], forward: float, left: float, turn: float, cross_slope_travel: float = 0.0
) -> Gradient:
    """Differentiate equation 1 by the state.

    `forward` and `left` are nominal, and `cross_slope_travel` is up_y L, m. `turn` is the best
    estimate of t_wheels itself, which may come from a gyro.
    """
    track = x[TRACK]
    gradient = {
        TRACK: -turn / track,
        VEER: -forward / track,
        SIDE_VEER: -left / track,
    }
    if cross_slope_travel:
        gradient[SLOPE_VEER] = -cross_slope_travel / track
    return gradient


def propagated_variance(gradient: Gradient, variances: Sequence[float]) -> float:
    """Return the variance of a function of the state, sum(J_i^2 P_ii), ignoring correlations."""
    total = 0.0
    for index, derivative in gradient.items():
        total += variances[index] * derivative * derivative
    return total


def drive_modes(drive: Drive) -> list[Mode]:
    """Return the drive's modes, if the robot has a sensor that can tell them apart."""
    return [LOOSE_GROUND, WHEELS_WRONG] if drive.all_settings.checks_wheels else []


def drive_states(drive: Drive) -> list[State]:
    """Return the prior of each state that this robot has, in the order of their declaration.

    In a prior, `sigma` and `reach` (the bound about the mean) have the state's unit. `drift` is
    its random walk per sqrt(m) rolled, as tyres wear and loads shift. `misfit` is its random walk
    per sqrt(s) under the hypothesis that the calibration is wrong. Both walks are empirical: a
    larger one follows a change sooner, and leaves the estimate noisier.
    """
    calibration = drive.all_settings.addition(DriveCalibration)
    priors = [
        *_scale_priors(drive, calibration),
        *_veer_priors(drive, calibration),
        *_translation_priors(drive, calibration),
        *_slip_and_coasting_priors(),
        *_slope_priors(drive, calibration),
    ]
    by_name = {prior.name: prior for prior in priors}
    has_tilt = drive.all_settings.senses(Sense.TILT)
    present = _COMMON_STATES + _SLOPE_STATES if has_tilt else _COMMON_STATES
    names = [_name_of(index) for index in sorted(present)]
    missing = [name for name in names if name not in by_name]
    assert not missing, f'the states {missing} are declared, but have no prior'
    return [by_name[name] for name in names]


def _scale_priors(drive: Drive, calibration: DriveCalibration) -> list[State]:
    """Return the priors of the three scales: of the distance, the wheels' turn and the gyro's."""
    settings = drive.all_settings
    track = 1 / drive.settings.turn_scale
    # Only a map shows the true metre and radian, so nothing else may move them far.
    return [
        _scale_state(
            _name_of(WHEEL_SCALE),
            learned=calibration.wheel_scale,
            mean=drive.settings.distance_scale,
            sigma=calibration.wheel_scale_sigma,
            drift=1e-4,
            misfit=0.01 if settings.has_map_frame else 0.0,
        ),
        _scale_state(
            _name_of(TRACK),
            learned=calibration.track,
            mean=track,
            sigma=(calibration.track_sigma or _default_track_sigma(drive)) * track,
            drift=3e-4,
            misfit=0.02,
        ),
        _scale_state(
            _name_of(GYRO_SCALE),
            learned=calibration.gyro_scale and settings.senses(Sense.TURN),
            mean=1.0,
            sigma=calibration.gyro_scale_sigma,
            drift=0.0,
            misfit=0.02 if settings.has_map_frame else 0.0,
        ),
    ]


def _scale_state(
    name: str, *, learned: bool, mean: float, sigma: float, drift: float, misfit: float
) -> State:
    """Return a calibration state whose bounds are a factor, and not a distance, from its mean."""
    state = calibration_state(
        name, learned=learned, mean=mean, sigma=sigma, reach=0.0, drift=drift, misfit=misfit
    )
    return state._replace(low=mean / _LARGEST_FACTOR, high=mean * _LARGEST_FACTOR)


def _default_track_sigma(drive: Drive) -> float:
    if drive.all_settings.senses(Sense.TURN):
        return _TRACK_SIGMA_WITH_GYRO
    if drive.all_settings.sensor or drive.skids:
        return _TRACK_SIGMA_MAY_SKID
    return _TRACK_SIGMA_ALONE


def _veer_priors(drive: Drive, calibration: DriveCalibration) -> list[State]:
    """Return the priors of the false turns that come with driving straight.

    Radii that differ by a share i show a turn of i / lever for each metre. A steering offset has
    the same effect, so one state holds both.
    """
    per_lever = 1 / drive.kinematics().lever
    steering_sigma = calibration.steering_offset_sigma * drive.veer_by_steering

    def veer_state(index: int, *, learned: bool, mean: float) -> State:
        return calibration_state(
            _name_of(index),
            learned=learned,
            mean=mean,
            sigma=math.hypot(calibration.imbalance_sigma * per_lever, steering_sigma),
            reach=0.2 * per_lever + 10 * steering_sigma,
            drift=5e-5 * per_lever,
            misfit=1e-3 * per_lever,
        )

    given_veer = -drive.settings.imbalance * per_lever
    learns_side_veer = calibration.imbalance and drive.has_sideways_errors
    return [
        veer_state(VEER, learned=calibration.imbalance, mean=given_veer),
        veer_state(SIDE_VEER, learned=learns_side_veer, mean=0.0),
    ]


def _translation_priors(drive: Drive, calibration: DriveCalibration) -> list[State]:
    """Return the priors of the states that only `translation` uses."""
    given = drive.settings
    # Only a sensor that sees the yaw itself can tell a crab angle from an error of the yaw.
    learns_crab_angle = calibration.crab_angle and drive.all_settings.senses(Sense.YAW)
    learns_pivot = calibration.pivot and drive.all_settings.has_map_frame
    return [
        calibration_state(
            _name_of(SIDE_SCALE),
            learned=calibration.side_scale and drive.strafes,
            mean=given.side_scale,
            sigma=calibration.side_scale_sigma,
            reach=given.side_scale / 2,
            drift=2e-4,
            misfit=0.02,
        ),
        calibration_state(
            _name_of(CRAB_ANGLE),
            learned=learns_crab_angle,
            mean=given.crab_angle,
            sigma=calibration.crab_angle_sigma,
            reach=0.3,
            drift=1e-4,
            misfit=0.01,
        ),
        calibration_state(
            _name_of(SKEW),
            learned=learns_crab_angle and drive.has_sideways_errors,
            mean=0.0,
            sigma=calibration.crab_angle_sigma,
            reach=0.3,
            drift=1e-4,
            misfit=0.01,
        ),
        calibration_state(
            _name_of(PIVOT_X),
            learned=learns_pivot,
            mean=given.pivot_x,
            sigma=calibration.pivot_sigma,
            reach=3.0,
            drift=1e-3,
            misfit=0.2,
        ),
        calibration_state(
            _name_of(PIVOT_Y),
            learned=learns_pivot,
            mean=given.pivot_y,
            sigma=calibration.pivot_sigma / 2,  # Most robots are symmetric from left to right.
            reach=3.0,
            drift=5e-4,
            misfit=0.2,
        ),
    ]


def _slip_and_coasting_priors() -> list[State]:
    """Return the states that are no calibration. They are zero until a mode or a silence."""
    slipping = Episode(mode=WHEELS_WRONG, sigma=0.8, memory=20.0, jump=0.7)
    return [
        State(_name_of(SLIP_RATIO), episodes=(slipping,)),
        State(_name_of(VELOCITY_X)),
        State(_name_of(VELOCITY_Y)),
        State(_name_of(COASTED_X)),
        State(_name_of(COASTED_Y)),
    ]


def _slope_priors(drive: Drive, calibration: DriveCalibration) -> list[State]:
    """Return the priors of what a slope does. A creep of one side alone is a veer."""

    def slope_state(index: int, *, per_creep: float) -> State:
        return calibration_state(
            _name_of(index),
            learned=calibration.creep,
            mean=0.0,
            sigma=calibration.creep_sigma * per_creep,
            reach=2 * per_creep,
            drift=0.004 * per_creep,
        )

    return [
        slope_state(CREEP_X, per_creep=1.0),
        slope_state(CREEP_Y, per_creep=1.0),
        slope_state(SLOPE_VEER, per_creep=1 / drive.kinematics().lever),
    ]


def drive_quantities(drive: Drive, layout: Layout, x: Sequence[float]) -> dict[str, Quantity]:
    """Return the calibration as it is reported, the sensors' states included.

    `WHEEL_GEOMETRY` is put in the terms of the drive's parameters. Every other calibration state
    goes by its own name.
    """
    quantities = _geometry_quantities(drive, layout, x)
    for index in layout.calibration:
        does_not_apply = index in _COMMON_STATES and index not in layout.learned
        if index not in WHEEL_GEOMETRY and not does_not_apply:
            quantities[layout.states[index].name] = Quantity(x[index], {index: 1.0})
    return quantities


def _geometry_quantities(drive: Drive, layout: Layout, x: Sequence[float]) -> dict[str, Quantity]:
    """Return the parameters of the drive that would fit the states of `WHEEL_GEOMETRY`."""
    given = drive.settings
    lever = drive.kinematics().lever
    track_scale = _track_scale(drive, layout, x)
    quantities = {
        'wheel_scale': Quantity(x[WHEEL_SCALE], {WHEEL_SCALE: 1.0}),
        'track_scale': track_scale,
    }
    if drive.veer_by_steering:
        # The offset cannot be told from an imbalance, so all the veer that was learned goes to it.
        learned_veer = x[VEER] + given.imbalance / lever
        offset = given.steering_offset - learned_veer / drive.veer_by_steering
        quantities['steering_offset'] = Quantity(offset, {VEER: -1 / drive.veer_by_steering})
    else:
        quantities['imbalance'] = Quantity(-x[VEER] * lever, {VEER: -lever})
    if drive.lever_lengths and given.wheel_radius:
        radius = given.wheel_radius
        quantities['wheel_radius'] = Quantity(x[WHEEL_SCALE] * radius, {WHEEL_SCALE: radius})
        quantities[drive.lever_lengths[0]] = _first_lever_length(drive, track_scale)
    if SIDE_VEER in layout.learned:
        quantities['front_rear_imbalance'] = Quantity(x[SIDE_VEER] * lever, {SIDE_VEER: lever})
    return quantities


def _track_scale(drive: Drive, layout: Layout, x: Sequence[float]) -> Quantity:
    """Return the wheels' effective separation over the given one, which is s A / g."""
    if TRACK not in layout.learned:
        return Quantity(drive.settings.distance_scale / drive.settings.turn_scale, {})
    value = x[WHEEL_SCALE] * x[TRACK] / x[GYRO_SCALE]
    gradient = {
        WHEEL_SCALE: value / x[WHEEL_SCALE],
        TRACK: value / x[TRACK],
        GYRO_SCALE: -value / x[GYRO_SCALE],
    }
    return Quantity(value, gradient)


def _first_lever_length(drive: Drive, track_scale: Quantity) -> Quantity:
    """Return the first of the lengths that add up to the lever, if it has all the error, m."""
    first, *others = (getattr(drive.settings, name) for name in drive.lever_lengths)
    total = first + sum(others)
    gradient = {index: total * derivative for index, derivative in track_scale.gradient.items()}
    return Quantity(track_scale.value * total - sum(others), gradient)
