"""The one search for the pose: at a start, after a restart, and when the robot is elsewhere.

A Kalman filter works only near the right answer. This module finds that answer from any heading
and any distance, and decides when it should replace the filter's own. It goes in four steps.

1. Matches. A sensor keeps the recent measurements that the filter could not use. Each is a
   `Match`: one point, such as an antenna or a landmark, whose place is known both in `odom`, by
   dead reckoning, and in `map`, by the measurement or a survey.

2. Consensus. Dead reckoning is good over a short way, so one rigid motion should take all those
   points from `odom` to `map`. `agree` looks for the largest group that one motion explains, and
   fits the robot's present pose to it. That is a `Consensus`, if the group holds most of the
   matches and the newest, and is more than one outlier could give. If the pose is not found yet,
   `find` takes it as soon as its heading is good enough, and the search is over.

3. Contest. If the pose was found, either the filter is wrong, as when the robot has been carried,
   or the sensor is, as with a false RTK fix. `contest` lets time decide: the consensus wins once
   it has lasted for the sensor's `recovery_time`. Fixes win at once if they show that the robot
   faces quite another way. `place` then sets the pose with a wide covariance, and the sensor fuses
   its newest measurement as usual, which narrows it. That is a relocation.

4. Rival. The pose that the filter does not hold is kept as the `Rival`. It is no part of the
   belief, but the output widens the published covariance to cover it. During a contest the rival
   is the consensus, whose probability grows to one half. After a relocation by fixes it is the
   former pose, which dead reckoning carries on while it fades. If a consensus returns to that, as
   when the false fixes end, it wins at once. Landmarks and ranges keep no former pose.

A pose from a state file is on trial instead, and `refutes_restored` gives it up without a contest.
The search's state is the snapshot's `Status`. Points are complex numbers, x + iy, in m.
"""

import cmath
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.layout import POSE_BLOCK, POSITION_BLOCK, YAW
from kf_localization.estimator.snapshot import Guess, Memory, Rival, Snapshot, Stage, Status
from kf_localization.filters.core import Array
from kf_localization.models.alignment import Alignment, align, consensus
from kf_localization.models.planar import Point, Pose, compose, inverse, wrap
from kf_localization.models.sighting import mounted_position

USABLE_YAW_SIGMA = 0.2
"""The filter can linearise about a heading as good as this, rad."""
WIDE = 100.0
"""The factor on a measurement's variance that gives a prior which leaves the pose to it."""
FEWEST_MATCHES = 3
"""How many matches make a consensus. Two would fix a pose, and leave little to check it by."""

_BEYOND_LINEAR = 0.45
"""A heading's error that a linearised update cannot mend, rad."""
_FIT_OPTIMISM = 1.3
"""A fit's heading errs by this many times what it states, as dead reckoning bends the path."""
_ODOMETRY_DRIFT = 0.04
"""Dead reckoning's sigma as a share of the distance rolled. It allows for uncalibrated wheels."""
_UNSHARED_DRIFT = 0.25
"""The share of the drift's variance that is added again, as each match's own white error."""
_CLEARLY_APART = 3.0
"""Two estimates that differ by more sigmas than this are not of the same pose."""
_REFUTING_SIGMAS = 2.0
"""The same for keeping the heading in a relocation. It is less, as the pose has proved wrong."""
_FIRST_RIVAL_WEIGHT = 0.1
"""A consensus's probability at first. More would widen the ellipse for each burst of outliers."""
_EVEN_ODDS = 0.5
"""The probability of a consensus when it wins, and so of the pose that it replaces."""
_RENEWED_FADING_TIME = 1.0
"""How fast a rival fades that each measurement renews, once those stop, s."""
_FORMER_POSE_LIFE = 6.0
"""For how many of its fading times a former pose may still come back."""
_LEAST_FITTING = 0.4
"""The share of measurements that must fit a restored pose. The rest may be clutter."""
_POOLED = 10
"""How many of each sensor's matches the others may use. It bounds the cost of a fit."""
_TURN_ROUND_VARIANCE = 1.0
"""Turning round swings an antenna that is off the centre to the other side, m^2."""
_TURN_ROUND_YAW_SIGMA = USABLE_YAW_SIGMA / 2
"""What turning round adds to the yaw's error. It leaves the heading usable, rad."""


class Match(NamedTuple):
    """A point whose place is known both by dead reckoning and in the map."""

    time: float
    """When it was measured, s."""
    distance: float
    """The distance rolled by then, m."""
    in_odom: complex
    in_map: complex
    white_variance: float
    """The variance of the measurement's white noise on each axis, m^2."""
    wander_sigma: float = 0.0
    """The size of its wander on each axis, m."""
    subject: int | None = None
    """The id of the landmark, or None for a point on the robot."""
    heading: float = 0.0
    """The robot's yaw in `odom`, rad."""
    source: str = ''
    """The sensor's name. Only one sensor's matches share their wander."""
    yaw: tuple[float, float] | None = None
    """The robot's yaw in the map and its variance, if the sensor measures that too."""


class Consensus(NamedTuple):
    """The robot's present pose in the map, by the largest group of matches that agree."""

    fit: Alignment
    group: list[Match]
    """The matches that agree, oldest first."""


class _Trial(NamedTuple):
    """How many measurements a restored pose has been tried on, and how many of them fitted it."""

    seen: int = 0
    fitting: int = 0


_POOL = Memory[Mapping[str, Sequence[Match]]]({})
"""Each sensor's latest matches, by its name."""
_TRIAL = Memory(_Trial())


# The stages of the search


def begin(snapshot: Snapshot, has_position: bool, has_heading: bool, is_restored: bool) -> None:
    """Say what is known of the pose at a start."""
    if has_position and has_heading:
        stage = Stage.RESTORED if is_restored else Stage.FOUND
    elif has_position:
        stage = Stage.POSITION_ONLY
    elif has_heading:
        stage = Stage.HEADING_ONLY
    else:
        stage = Stage.LOST
    snapshot.status = Status(stage, guess=Guess(distance=0.0) if is_restored else None)


def end(snapshot: Snapshot) -> None:
    """Take the pose as found, and drop any rival."""
    snapshot.status = snapshot.status._replace(stage=Stage.FOUND, rival=None)


def give_up(snapshot: Snapshot) -> None:
    """Search for the pose as at a start with none. A position that defines the map stays."""
    snapshot.status = Status(
        stage=Stage.LOST if snapshot.layout.anchored else Stage.POSITION_ONLY,
        lost_at=snapshot.time,
        headings_overruled=snapshot.status.headings_overruled,
    )


def note_heading(snapshot: Snapshot) -> None:
    """Take note that a sensor has just set a heading that was not known."""
    stage = Stage.FOUND if snapshot.status.has_position else Stage.HEADING_ONLY
    snapshot.status = snapshot.status._replace(stage=stage)


def refutes_restored(snapshot: Snapshot, seen: int, fitting: int, needed: int) -> bool:
    """Try a restored pose on `seen` more measurements, of which `fitting` fit it.

    Once there have been `needed` in all, the pose is either confirmed or given up. Tell whether it
    has just been given up.
    """
    earlier = _TRIAL.get(snapshot)
    trial = _Trial(seen=earlier.seen + seen, fitting=earlier.fitting + fitting)
    _TRIAL.set(snapshot, trial)
    if trial.seen < needed:
        return False
    is_refuted = trial.fitting < _LEAST_FITTING * trial.seen
    if is_refuted:
        give_up(snapshot)
    else:
        end(snapshot)
    return is_refuted


# Matches and their consensus


def in_odom(snapshot: Snapshot, point: Point) -> complex:
    """Return a point of the base frame in the dead-reckoned frame."""
    position, _ = mounted_position(snapshot.odom_pose, point)
    return complex(*position)


def pool(snapshot: Snapshot, matches: Sequence[Match]) -> Mapping[str, Sequence[Match]]:
    """Take one sensor's latest matches, and return every sensor's."""
    pooled = {**_POOL.get(snapshot), matches[-1].source: matches[-_POOLED:]}
    _POOL.set(snapshot, pooled)
    return pooled


def agree(
    snapshot: Snapshot, matches: Sequence[Match], wander_time: float = 1.0
) -> Consensus | None:
    """Return the consensus of some matches, oldest first, if they have one.

    Each point is brought into the present base frame by dead reckoning. The pose in the map is
    then the rigid motion that takes it to its place there:

        from_robot = (in_odom - odom position) exp(-i odom yaw)
        in_map     = position + exp(i yaw) from_robot + error

    `wander_time` is the correlation time of the sensor's wander, s.
    """
    odom_x, odom_y, odom_yaw = snapshot.odom_pose
    offsets = np.array([match.in_odom for match in matches]) - complex(odom_x, odom_y)
    from_robot = offsets * np.exp(-1j * odom_yaw)
    in_map = np.array([match.in_map for match in matches])
    times, distances, white_variances, wander_sigmas = np.array(
        [(m.time, m.distance, m.white_variance, m.wander_sigma) for m in matches]
    ).T
    drift_sigmas = _ODOMETRY_DRIFT * (snapshot.distance - distances)

    agrees = consensus(from_robot, in_map, white_variances + wander_sigmas**2 + drift_sigmas**2)
    group = [match for match, is_in in zip(matches, agrees, strict=True) if is_in]
    newest = matches[-1]
    is_majority = 2 * len(group) > len(matches)
    if not (is_majority and group[-1].time == newest.time):
        return None
    # A measurement of the whole pose needs no others, unless it has a pose to overrule.
    one_is_enough = newest.yaw is not None and not snapshot.located
    if not (one_is_enough or _are_independent(group)):
        return None

    covariance = _error_covariance(
        sources=[match.source for match in group],
        times=times[agrees],
        white_variances=white_variances[agrees],
        wander_sigmas=wander_sigmas[agrees],
        drift_sigmas=drift_sigmas[agrees],
        wander_time=wander_time,
    )
    return Consensus(align(from_robot[agrees], in_map[agrees], covariance), group)


def _error_covariance(
    sources: Sequence[str],
    times: Array,
    white_variances: Array,
    wander_sigmas: Array,
    drift_sigmas: Array,
    wander_time: float,
) -> Array:
    """Return the covariance of k matches' errors on one axis, (k, k), m^2.

    C[i, j] is the sum of three terms:

        wander_i wander_j exp(-|t_i - t_j| / wander_time)   if one sensor gave both
        min(drift_i, drift_j)^2                             for the way since the newer of them
        white_i + `_UNSHARED_DRIFT` drift_i^2               if i = j
    """
    names = np.array(sources)
    correlations = np.exp(-np.abs(times[:, None] - times) / wander_time)
    correlations[names[:, None] != names] = 0.0
    wander = np.outer(wander_sigmas, wander_sigmas) * correlations
    shared_drift = np.minimum.outer(drift_sigmas, drift_sigmas) ** 2
    own = np.diag(white_variances + _UNSHARED_DRIFT * drift_sigmas**2)
    covariance: Array = wander + (shared_drift + own)
    return covariance


def _are_independent(group: Sequence[Match]) -> bool:
    """Tell whether a group is more than one outlier, or one moved landmark, could give.

    That takes three fixes of one sensor, three landmarks, or two landmarks seen twice each.
    """
    if group[0].subject is None:
        fixes_by_sensor = Counter(match.source for match in group)
        return max(fixes_by_sensor.values()) >= FEWEST_MATCHES
    sightings_by_landmark = Counter(match.subject for match in group)
    seen_again = [landmark for landmark, count in sightings_by_landmark.items() if count > 1]
    return len(sightings_by_landmark) >= FEWEST_MATCHES or len(seen_again) > 1


def contradicts(snapshot: Snapshot, fit: Alignment) -> bool:
    """Tell whether a fit puts the robot elsewhere than the belief does, or facing another way.

    Each difference is squared, and divided by the sum of the fit's variance and the belief's.
    """
    distance, turn = _difference(fit.pose, snapshot.pose)
    position_nis = distance**2 / (fit.position_variance + _position_variance(snapshot))
    yaw_nis = turn**2 / (fit.yaw_sigma**2 + snapshot.belief.variances[YAW])
    return max(position_nis, yaw_nis) > _CLEARLY_APART**2


# Finding the pose, and contesting one that was found


def find(snapshot: Snapshot, agreed: Consensus) -> bool:
    """Place a robot that is not located, if there is a usable heading; tell whether there was.

    Otherwise the fit becomes the guess, which is published meanwhile. It replaces the pose, and
    any position that was given, and the stage is `LOST`.
    """
    fit = agreed.fit
    newest = agreed.group[-1]
    if snapshot.status.has_heading or newest.yaw or fit.yaw_sigma < USABLE_YAW_SIGMA:
        place(snapshot, newest, *_choose_yaw(snapshot, agreed))
        return True
    # The yaw's variance is too wide for a linearised filter, so the guess holds it instead.
    snapshot.set_pose(fit.pose, np.diag([fit.position_variance, fit.position_variance, 0.0]))
    guess = Guess(snapshot.distance, yaw_variance=(_FIT_OPTIMISM * fit.yaw_sigma) ** 2)
    snapshot.status = snapshot.status._replace(stage=Stage.LOST, guess=guess)
    return False


def contest(
    snapshot: Snapshot,
    agreed: Consensus,
    progress: float | None,
    former_lasts: float = 0.0,
    *,
    may_relocate: bool = True,
) -> bool:
    """Set a consensus against a pose that was found; tell whether it has relocated the robot.

    Args:
        snapshot: Holds the pose, and gets the new pose or the rival.
        agreed: The consensus.
        progress: For how long the filter has refused the matches, as a share of the time that they
            need to win. None if it has fused the newest, so that only the heading is in question.
        former_lasts: After a relocation the former pose is the rival, and fades over this time, s.
            With zero it is forgotten.
        may_relocate: Whether the matches can win by lasting. Even if not, they win by refuting the
            heading, or by returning to a former pose.

    """
    has_lasted = progress is not None and progress >= 1
    has_come_back = progress is not None and _has_come_back(snapshot, agreed)
    is_beyond_doubt = has_come_back or _faces_away(snapshot, agreed)
    if is_beyond_doubt or (has_lasted and may_relocate):
        former_weight = 0.0 if is_beyond_doubt else _EVEN_ODDS
        _relocate(snapshot, agreed, former_weight, former_lasts)
        return True
    if progress is not None:
        _make_it_the_rival(snapshot, agreed.fit, min(progress, 1.0))
    return False


def _faces_away(snapshot: Snapshot, agreed: Consensus) -> bool:
    """Tell whether position fixes show a heading that updates could never bring the filter to.

    Fixes are not refused for a wrong heading, as sightings are, so no contest would come of it.
    """
    fit = agreed.fit
    is_by_fixes = agreed.group[0].subject is None
    has_heading = fit.yaw_sigma < USABLE_YAW_SIGMA
    _, turn = _difference(fit.pose, snapshot.pose)
    return is_by_fixes and has_heading and turn > _BEYOND_LINEAR + _CLEARLY_APART * fit.yaw_sigma


def _has_come_back(snapshot: Snapshot, agreed: Consensus) -> bool:
    """Tell whether a consensus agrees with a former pose, and much better than with the belief."""
    former = snapshot.status.rival
    if former is None or not former.is_former:
        return False
    is_older_than_the_matches = former.time <= agreed.group[0].time
    is_remembered = snapshot.time - former.time < _FORMER_POSE_LIFE * former.fading_time
    if not (is_older_than_the_matches and is_remembered):
        return False

    fit = agreed.fit
    from_former, _ = _difference(fit.pose, compose(former.map_to_odom, snapshot.odom_pose))
    from_belief, _ = _difference(fit.pose, snapshot.pose)
    drift_sigma = _ODOMETRY_DRIFT * (snapshot.distance - former.distance)
    sigma = math.sqrt(former.variance + fit.position_variance + drift_sigma**2)
    return from_former < _CLEARLY_APART * sigma and from_former < from_belief / 2


def _relocate(
    snapshot: Snapshot, agreed: Consensus, former_weight: float, former_lasts: float
) -> None:
    """Move the robot to a consensus that has won, and keep the former pose if it is to last."""
    former_pose = snapshot.pose
    former_variance = _position_variance(snapshot)
    place(snapshot, agreed.group[-1], *_choose_yaw(snapshot, agreed))
    _, turn = _difference(snapshot.pose, former_pose)
    if turn > USABLE_YAW_SIGMA:
        count = snapshot.status.headings_overruled + 1
        snapshot.status = snapshot.status._replace(headings_overruled=count)
    if former_lasts:
        _set_rival(
            snapshot, former_pose, former_variance, weight=former_weight, former_lasts=former_lasts
        )


def place(snapshot: Snapshot, newest: Match, yaw: float, yaw_variance: float) -> None:
    """Put the robot where a match has it, loosely, and end the search.

        position = in_map - exp(i (yaw - odom yaw)) (in_odom - odom position)

    The caller then fuses that measurement. The wide covariance keeps it from counting twice.
    """
    odom_x, odom_y, odom_yaw = snapshot.odom_pose
    offset_in_odom = newest.in_odom - complex(odom_x, odom_y)
    position = newest.in_map - offset_in_odom * cmath.rect(1, yaw - odom_yaw)
    variance = WIDE * (newest.white_variance + newest.wander_sigma**2)
    present_yaw = snapshot.belief.values[YAW]
    unwrapped_yaw = present_yaw + wrap(yaw - present_yaw)
    snapshot.set_pose(
        (position.real, position.imag, unwrapped_yaw), np.diag([variance, variance, yaw_variance])
    )
    end(snapshot)


def turn_round(snapshot: Snapshot) -> None:
    """Have the robot face the other way."""
    map_x, map_y, yaw = snapshot.pose
    added = np.diag([_TURN_ROUND_VARIANCE, _TURN_ROUND_VARIANCE, _TURN_ROUND_YAW_SIGMA**2])
    covariance = snapshot.belief.P[POSE_BLOCK, POSE_BLOCK] + added
    snapshot.set_pose((map_x, map_y, yaw + math.pi), covariance)


def _choose_yaw(snapshot: Snapshot, agreed: Consensus) -> tuple[float, float]:
    """Return the yaw to place the robot with, and its variance.

    A measured yaw comes first. Then comes the belief's, unless it has none or the fit refutes it.
    """
    measured = agreed.group[-1].yaw
    if measured:
        measured_yaw, measured_variance = measured
        return measured_yaw, WIDE * measured_variance

    _, _, believed_yaw = snapshot.pose
    _, _, fitted_yaw = agreed.fit.pose
    fit_sigma = agreed.fit.yaw_sigma
    turn = abs(wrap(fitted_yaw - believed_yaw))
    is_refuted = fit_sigma < USABLE_YAW_SIGMA and turn > _REFUTING_SIGMAS * fit_sigma
    if is_refuted or not snapshot.status.has_heading:
        return fitted_yaw, (_FIT_OPTIMISM * fit_sigma) ** 2

    variance = snapshot.belief.variances[YAW]
    if snapshot.status.has_position:
        # Whatever made the position wrong may have turned the robot by what the fit cannot see.
        variance += min(fit_sigma, USABLE_YAW_SIGMA) ** 2
    return believed_yaw, variance


# The rival


def keep_a_way_back(snapshot: Snapshot, memory: float) -> None:
    """Keep the present pose as a former one, in case the next measurements prove false.

    It has no weight, so it widens nothing. `memory` is its fading time, s.
    """
    if snapshot.status.rival is None:
        variance = _position_variance(snapshot)
        _set_rival(snapshot, snapshot.pose, variance, weight=0.0, former_lasts=memory)


def admit(snapshot: Snapshot, position: Point) -> None:
    """Have the ellipse cover a position that a sensor insists on, but that is not followed."""
    pose = (*position, snapshot.belief.values[YAW])
    _set_rival(snapshot, pose, variance=0.0, weight=_EVEN_ODDS)


def _make_it_the_rival(snapshot: Snapshot, fit: Alignment, progress: float) -> None:
    """Make a fit the rival, with a probability that grows linearly over the contest."""
    weight = _FIRST_RIVAL_WEIGHT + (_EVEN_ODDS - _FIRST_RIVAL_WEIGHT) * progress
    map_x, map_y, yaw = fit.pose
    has_heading = fit.yaw_sigma < USABLE_YAW_SIGMA
    if not has_heading:
        yaw = snapshot.belief.values[YAW]
    _set_rival(snapshot, (map_x, map_y, yaw), fit.position_variance, weight)


def _set_rival(
    snapshot: Snapshot, pose: Pose, variance: float, weight: float, former_lasts: float = 0.0
) -> None:
    """Set the rival: a former pose that lasts some seconds, or else one that must be renewed."""
    is_former = bool(former_lasts)
    rival = Rival(
        map_to_odom=compose(pose, inverse(snapshot.odom_pose)),
        variance=variance,
        time=snapshot.time,
        distance=snapshot.distance,
        weight=weight,
        fading_time=former_lasts if is_former else _RENEWED_FADING_TIME,
        is_former=is_former,
    )
    snapshot.status = snapshot.status._replace(rival=rival)


def _position_variance(snapshot: Snapshot) -> float:
    """Return the larger of the belief's variances of x and y, m^2."""
    return max(snapshot.belief.variances[POSITION_BLOCK])


def _difference(a: Pose, b: Pose) -> tuple[float, float]:
    """Return the distance between two poses, m, and the size of the turn between them, rad."""
    a_x, a_y, a_yaw = a
    b_x, b_y, b_yaw = b
    return math.hypot(a_x - b_x, a_y - b_y), abs(wrap(a_yaw - b_yaw))
