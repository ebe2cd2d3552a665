"""The one search for the pose: at a start, after a restart, and when the robot is elsewhere.

A Kalman filter works only near the right answer. So sensors hand their measurements here as
`Match`es, and the dead-reckoned path is turned and shifted until most of them fit.
"""

import cmath
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.gaussian import YAW
from kf_localization.estimator.snapshot import Guess, Memory, Rival, Snapshot, Stage, Status
from kf_localization.models.alignment import Alignment, align, consensus
from kf_localization.models.planar import Point, Pose, compose, inverse, wrap
from kf_localization.models.sighting import mounted_position

USABLE_YAW_SIGMA = 0.2
"""The filter can linearise about a heading as good as this, rad."""
_BEYOND_LINEAR = 0.45
"""A heading's error that a linearised update cannot mend, rad."""
_FIT_OPTIMISM = 1.3
"""A fit's heading errs by this many times what it states, as dead reckoning bends the path."""
WIDE = 100.0
"""On a measurement's variance, for a prior that leaves the pose to that measurement."""
_ODOMETRY_DRIFT = 0.04
"""Of the distance rolled; it allows for wheels that are not calibrated yet."""
FEWEST_MATCHES = 3
_FIRST_DOUBT, _LAST_DOUBT = 0.1, 0.5
"""The weight of agreeing matches that the belief refuses: at first, and when they win."""
_RIVAL_LIFE = 6.0
"""In units of its memory: for how long a former pose may still come back."""
_LEAST_FITTING = 0.4
"""The share of measurements that must fit a restored pose. The rest may be clutter."""
_POOLED = 10
"""How many of each sensor's matches the others may use."""


class Match(NamedTuple):
    """A point known both by dead reckoning and in the map."""

    time: float
    distance: float
    in_odom: complex
    in_map: complex
    white_variance: float
    wander_sigma: float = 0.0
    subject: int | None = None
    heading: float = 0.0
    """In `odom`."""
    source: str = ''
    """Only one sensor's matches share their wander."""
    yaw: tuple[float, float] | None = None
    """The robot's in the map and its variance, if the sensor measures that too."""


def in_odom(snapshot: Snapshot, point: Point) -> complex:
    """Return a point of the base frame in the dead-reckoned frame."""
    return complex(*mounted_position(snapshot.odom_pose, point)[0])


class Consensus(NamedTuple):
    """The present pose, by the largest group of matches that agree."""

    fit: Alignment
    group: list[Match]


_POOL = Memory[Mapping[str, Sequence[Match]]]({})
_TRIAL = Memory((0, 0))
"""The measurements that a restored pose has been tried on, and those that fitted it."""


def begin(snapshot: Snapshot, has_position: bool, has_heading: bool, is_restored: bool) -> None:
    """Say what is known of the pose at a start."""
    stage = Stage.HEADING_ONLY if has_heading else Stage.LOST
    if has_position:
        whole = Stage.RESTORED if is_restored else Stage.FOUND
        stage = whole if has_heading else Stage.POSITION_ONLY
    snapshot.status = Status(stage, Guess(0.0) if is_restored else None)


def end(snapshot: Snapshot) -> None:
    """End any search for the pose, and any doubt of it."""
    snapshot.status = snapshot.status._replace(stage=Stage.FOUND, rival=None)


def give_up(snapshot: Snapshot) -> None:
    """Search for the pose as at a start with none."""
    stage = Stage.LOST if snapshot.layout.anchored else Stage.POSITION_ONLY
    snapshot.status = Status(stage, None, None, snapshot.time, snapshot.status.headings_overruled)


def note_heading(snapshot: Snapshot) -> None:
    """Take note that a sensor has just set a heading that was not known."""
    stage = Stage.FOUND if snapshot.status.has_position else Stage.HEADING_ONLY
    snapshot.status = snapshot.status._replace(stage=stage)


def refutes_restored(snapshot: Snapshot, seen: int, fitting: int, needed: int) -> bool:
    """Try a restored pose on some measurements, and give it up if too few of `needed` fit."""
    earlier = _TRIAL.get(snapshot)
    seen, fitting = earlier[0] + seen, earlier[1] + fitting
    _TRIAL.set(snapshot, (seen, fitting))
    if seen < needed:
        return False
    is_refuted = fitting < _LEAST_FITTING * seen
    (give_up if is_refuted else end)(snapshot)
    return is_refuted


def contradicts(snapshot: Snapshot, fit: Alignment) -> bool:
    """Tell whether a fit puts the robot elsewhere than the belief does, or facing another way."""
    xx, yy, aa = snapshot.belief.variances[:3]
    apart = math.dist(fit.pose[:2], snapshot.pose[:2]) ** 2 / (fit.position_variance + max(xx, yy))
    turned = wrap(fit.pose[2] - snapshot.pose[2]) ** 2 / (fit.yaw_sigma**2 + aa)
    return max(apart, turned) > 3**2


def pool(snapshot: Snapshot, matches: Sequence[Match]) -> Mapping[str, Sequence[Match]]:
    """Take one sensor's latest matches, and return every sensor's."""
    pooled = {**_POOL.get(snapshot), matches[-1].source: matches[-_POOLED:]}
    _POOL.set(snapshot, pooled)
    return pooled


def agree(
    snapshot: Snapshot, matches: Sequence[Match], wander_time: float = 1.0
) -> Consensus | None:
    """Return the pose by matches, if most of them and the newest agree, and that is no chance."""
    x, y, yaw = snapshot.odom_pose
    seen = (np.array([m.in_odom for m in matches]) - complex(x, y)) * np.exp(-1j * yaw)
    in_map = np.array([m.in_map for m in matches])
    time, distance, white, wander = np.array(
        [(m.time, m.distance, m.white_variance, m.wander_sigma) for m in matches]
    ).T
    drift = _ODOMETRY_DRIFT * (snapshot.distance - distance)
    kept = consensus(seen, in_map, white + wander**2 + drift**2)
    time, white, wander, drift = time[kept], white[kept], wander[kept], drift[kept]
    covariance = np.outer(wander, wander) * np.exp(-np.abs(time[:, None] - time) / wander_time)
    group = [match for match, agrees in zip(matches, kept, strict=True) if agrees]
    sources = np.array([match.source for match in group])
    covariance *= sources[:, None] == sources
    covariance += np.minimum.outer(drift, drift) ** 2 + np.diag(white + drift**2 / 4)
    is_most = 2 * len(group) > len(matches) and group[-1].time == matches[-1].time
    is_enough = _are_independent(group) or (bool(matches[-1].yaw) and not snapshot.located)
    if not (is_most and is_enough):
        return None
    return Consensus(align(seen[kept], in_map[kept], covariance), group)


def _are_independent(group: Sequence[Match]) -> bool:
    """Tell whether a group is more than one outlier, or one moved landmark, could give."""
    if group[0].subject is None:
        return max(Counter(each.source for each in group).values()) >= FEWEST_MATCHES
    sightings = Counter(each.subject for each in group).values()
    return len(sightings) >= FEWEST_MATCHES or sum(count > 1 for count in sightings) > 1


def find(snapshot: Snapshot, agreed: Consensus) -> bool:
    """Place a robot that is not located, or else guess; tell whether it was placed.

    A guess replaces the pose, and any position that was given, but the stage stays `LOST`.
    """
    fit = agreed.fit
    if snapshot.status.has_heading or agreed.group[-1].yaw or fit.yaw_sigma < USABLE_YAW_SIGMA:
        place(snapshot, agreed.group[-1], *_choose_yaw(snapshot, agreed))
        return True
    snapshot.set_pose(fit.pose, np.diag([fit.position_variance, fit.position_variance, 0.0]))
    guess = Guess(snapshot.distance, (_FIT_OPTIMISM * fit.yaw_sigma) ** 2)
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
    """Set matches that agree against a pose that was found; tell whether they have moved it.

    `progress` is for how long they have been refused, as a share of the time that it takes to win.
    Until then they are the rival. Afterwards the former pose is, for `former_lasts` seconds.
    Unless they `may_relocate` the robot, time alone does not let them win. They still do if they
    refute its heading, or return to a former pose.
    """
    fit, before, status = agreed.fit, snapshot.pose, snapshot.status
    has_heading = fit.yaw_sigma < USABLE_YAW_SIGMA
    turn = abs(wrap(fit.pose[2] - before[2]))
    # Positions are not refused for a wrong heading, as sightings are, so it need not last.
    is_by_positions = agreed.group[0].subject is None
    faces_away = has_heading and is_by_positions and turn > _BEYOND_LINEAR + 3 * fit.yaw_sigma
    is_settled = faces_away or (progress is not None and _has_come_back(snapshot, agreed))
    has_lasted = progress is not None and progress >= 1
    if is_settled or (has_lasted and may_relocate):
        spread = max(snapshot.belief.variances[:2])
        place(snapshot, agreed.group[-1], *_choose_yaw(snapshot, agreed))
        if abs(wrap(snapshot.pose[2] - before[2])) > USABLE_YAW_SIGMA:
            count = status.headings_overruled + 1
            snapshot.status = snapshot.status._replace(headings_overruled=count)
        if former_lasts:
            _set_rival(snapshot, before, spread, 0.0 if is_settled else _LAST_DOUBT, former_lasts)
        return True
    if progress is not None:
        weight = _FIRST_DOUBT + (_LAST_DOUBT - _FIRST_DOUBT) * min(progress, 1.0)
        pose = fit.pose if has_heading else (*fit.pose[:2], before[2])
        _set_rival(snapshot, pose, fit.position_variance, weight, None)
    return False


def keep_a_way_back(snapshot: Snapshot, memory: float) -> None:
    """Remember the pose for some seconds, in case the next measurements prove false."""
    if snapshot.status.rival is None:
        _set_rival(snapshot, snapshot.pose, max(snapshot.belief.variances[:2]), 0.0, memory)


def admit(snapshot: Snapshot, position: Point) -> None:
    """Have the ellipse cover a position that a sensor insists on, but that is not followed."""
    _set_rival(snapshot, (*position, snapshot.pose[2]), 0.0, _LAST_DOUBT, None)


def place(snapshot: Snapshot, newest: Match, yaw: float, yaw_variance: float) -> None:
    """Put the robot where a match has it, loosely. The caller then fuses that measurement."""
    x, y, heading = snapshot.odom_pose
    position = newest.in_map - (newest.in_odom - complex(x, y)) * cmath.rect(1, yaw - heading)
    variance = WIDE * (newest.white_variance + newest.wander_sigma**2)
    yaw = snapshot.pose[2] + wrap(yaw - snapshot.pose[2])
    snapshot.set_pose(
        (position.real, position.imag, yaw), np.diag([variance, variance, yaw_variance])
    )
    end(snapshot)


def turn_round(snapshot: Snapshot) -> None:
    """Have the robot face the other way."""
    (x, y, yaw), covariance = snapshot.pose, snapshot.belief.P[:3, :3]
    # An antenna that is off the centre swings to the other side.
    doubt = np.diag([1.0, 1.0, (USABLE_YAW_SIGMA / 2) ** 2])
    snapshot.set_pose((x, y, yaw + math.pi), covariance + doubt)


def _choose_yaw(snapshot: Snapshot, agreed: Consensus) -> tuple[float, float]:
    """Return the yaw and its variance to go on with: the belief's, unless it is refuted."""
    if measured := agreed.group[-1].yaw:
        return measured[0], WIDE * measured[1]
    yaw, fit, sigma = snapshot.pose[2], agreed.fit, agreed.fit.yaw_sigma
    is_refuted = sigma < USABLE_YAW_SIGMA and abs(wrap(fit.pose[2] - yaw)) > 2 * sigma
    if is_refuted or not snapshot.status.has_heading:
        return fit.pose[2], (_FIT_OPTIMISM * sigma) ** 2
    doubt = min(sigma, USABLE_YAW_SIGMA) if snapshot.status.has_position else 0.0
    return yaw, snapshot.belief.variances[YAW] + doubt**2


def _set_rival(
    snapshot: Snapshot, pose: Pose, variance: float, weight: float, lasts: float | None
) -> None:
    """Set a former pose that `lasts` some seconds, or else one that is renewed as it goes."""
    map_to_odom = compose(pose, inverse(snapshot.odom_pose))
    rival = Rival(
        map_to_odom, variance, snapshot.time, snapshot.distance, weight, lasts or 1.0, bool(lasts)
    )
    snapshot.status = snapshot.status._replace(rival=rival)


def _has_come_back(snapshot: Snapshot, agreed: Consensus) -> bool:
    """Tell whether matches agree with a former pose, and better than with the belief."""
    former, fit = snapshot.status.rival, agreed.fit
    if former is None or not former.is_former or former.time > agreed.group[0].time:
        return False
    apart = math.dist(compose(former.map_to_odom, snapshot.odom_pose)[:2], fit.pose[:2])
    drift = (_ODOMETRY_DRIFT * (snapshot.distance - former.distance)) ** 2
    allowed = 3 * math.sqrt(former.variance + fit.position_variance + drift)
    is_remembered = snapshot.time - former.time < _RIVAL_LIFE * former.memory
    return is_remembered and apart < min(allowed, math.dist(snapshot.pose[:2], fit.pose[:2]) / 2)
