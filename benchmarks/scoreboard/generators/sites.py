"""Drives on a SLAM map, in and out of a building, and among radio beacons.

Where there are poses, the truth is on their map. limits/sites.json judges them.
"""

import cmath
import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from benchmarks.bag_writer import Triple, header, new, planar_pose
from benchmarks.scoreboard.arrays import Array
from benchmarks.scoreboard.generators.drive import (
    MILLISECOND,
    PLANE,
    POSE_VARIANCES,
    TRUTH,
    Drive,
    stamp,
    step_of,
)
from benchmarks.scoreboard.generators.motion import RATE, Motion, mounted, tour
from benchmarks.scoreboard.generators.rovers import rover
from benchmarks.scoreboard.generators.sensors import (
    FIXED_RTK,
    FixQuality,
    add_changing_gps,
    gauss_markov_step,
)

RANGES = '/ranges'
MAP_YAW = 0.7
"""The angle of a SLAM map's x axis from east, rad."""
_FACADE_SEEN = 10.0
"""The building is west of x = 0, and the lidar sees it from so far out, m."""
_POSE_SIGMAS = np.array([0.03, 0.03, 0.01])
"""A localizer's true errors in x, y and yaw, m and rad."""
_STATED_POSE_SIGMAS = np.array([0.08, 0.08, 0.035])
"""What it states of them, which is cautious, as AMCL is."""
_HALL_ANCHORS: dict[int, Triple] = {
    1: (-6.0, -5.0, 2.2),
    2: (6.2, -4.8, 2.9),
    3: (5.9, 5.1, 2.4),
    4: (-6.1, 4.9, 3.1),
}
"""The beacons in the corners of a hall, by id, m."""
_TAG = (0.2, 0.0, 0.3)
"""The radio's place in base_link, m."""

ToMap = Callable[[int, Array], Array]
"""From a step and a pose in the world to that pose on the localizer's map."""
PoseFault = Callable[[int, Array, Array], tuple[Array, Array]]
"""From a step, a healthy pose and its stated variances to those that are published."""
RangeFault = Callable[[int, Array, np.random.Generator], float]
"""From a beacon's id and the radio's place to how much too long the range is, m."""


# Poses from a localizer


def on_slam_map(pose: Array, origin: complex) -> Array:
    """Return a pose in the frame of a map that lies at `origin` and is turned by `MAP_YAW`."""
    x, y, yaw = pose
    place = (complex(x, y) - origin) * cmath.rect(1, -MAP_YAW)
    return np.array([place.real, place.imag, yaw - MAP_YAW])


def _update_steps(motion: Motion, distance: float = 0.25, turn: float = 0.2) -> list[int]:
    """Return the steps at which a localizer updates: at first, and after each distance or turn."""
    steps = []
    last = np.full(3, np.inf)
    for step in motion.every(10, phase=2):
        pose = motion.pose[step]
        if math.dist(pose[:2], last[:2]) >= distance or abs(pose[2] - last[2]) >= turn:
            last = pose
            steps.append(step)
    return steps


def _add_poses(
    drive: Drive,
    seed: int,
    steps: Iterable[int],
    *,
    to_map: ToMap = lambda step, pose: pose,
    fault: PoseFault = lambda step, pose, variances: (pose, variances),
) -> None:
    """Add a localizer's poses in place of the start pose, and move the truth onto its map."""
    rng = np.random.default_rng(seed + 8000)
    wander = rng.normal(size=3)
    for step in steps:
        wander = gauss_markov_step(rng, wander, elapsed=0.15)
        healthy = drive.motion.pose[step] + wander * _POSE_SIGMAS
        pose, variances = fault(step, healthy, _STATED_POSE_SIGMAS**2)
        time = stamp(step / RATE)
        message = new('geometry_msgs/PoseWithCovarianceStamped', header=header(time, 'map'))
        message.pose.pose = planar_pose(*to_map(step, pose))
        message.pose.covariance[POSE_VARIANCES] = variances
        drive.add('/pose', time + 100 * MILLISECOND, message)
    for truth in drive.each(TRUTH):
        truth.pose.pose = planar_pose(*to_map(step_of(truth), drive.pose_at(truth)))
    drive.config.pop('initial_pose', None)
    drive.add_sensor('pose')


def clean_amcl(seed: int) -> Drive:
    """Poses come after each 25 cm or 0.2 rad."""
    drive = rover(seed)
    _add_poses(drive, seed, _update_steps(drive.motion))
    return drive


def amcl_starts_certain(seed: int) -> Drive:
    """AMCL starts 0.5 m and 10 degrees off with no variance, and comes right over some metres."""
    drive = rover(seed)
    driven = drive.motion.distance_driven()

    def fault(step: int, pose: Array, variances: Array) -> tuple[Array, Array]:
        error = math.exp(-driven[step] / 3) * np.array([0.4, -0.3, 0.17])
        return pose + error, variances * -math.expm1(-driven[step]) + [0, 0, 1e-13]

    _add_poses(drive, seed, _update_steps(drive.motion), fault=fault)
    return drive


def loop_closes(
    seed: int, further: Sequence[Sequence[float]] = ((9, 0), (17, 0), (17, 11))
) -> Drive:
    """Back at the start of a 55 m loop, a closure moves the poses by 0.8 m and 3 degrees."""
    motion = tour([(0, 0), (17, 0), (17, 11), (0, 11), (0, 0.2), *further], speed=0.95)
    drive = rover(seed, motion=motion)
    steps = _update_steps(motion, distance=0.45, turn=math.inf)
    driven = motion.distance_driven()
    later = range(40 * RATE, len(driven))
    home = next(step for step in later if math.hypot(*motion.pose[step, :2]) < 0.7)
    closure = max(step for step in steps if step <= home)

    # Until the closure, the map bends and stretches with the distance driven.
    side = np.random.default_rng(seed).choice([-1, 1])
    bend = side * math.radians(3) * driven / driven[closure]
    stretch = 1 + 0.02 * driven / driven[closure]
    shifts = np.diff(motion.pose[:, 0] + 1j * motion.pose[:, 1], prepend=0)
    drift = np.cumsum(shifts * (np.exp(1j * bend) * stretch - 1))
    drift *= 0.8 / abs(drift[closure])

    def to_map(step: int, pose: Array) -> Array:
        if step >= closure:
            return pose
        return np.add(pose, [drift[step].real, drift[step].imag, bend[step]])

    _add_poses(drive, seed, steps, to_map=to_map)
    return drive


def loop_closes_at_home(seed: int) -> Drive:
    """The loop closes as the robot comes home and parks, so only one or two poses show it."""
    return loop_closes(seed, further=())


# Through a door


def _rtk_by_the_door(x: Array, step: int) -> FixQuality | None:
    """Return RTK's quality: fixed after 4 s of open sky, worse under the roof, void far inside."""
    if min(x[step], x[max(step - 4 * RATE, 0)]) > 1:
        return FIXED_RTK
    if x[step] <= -8:
        return None
    sigma = np.interp(x[step], [-8, -3, 0, 2], [6, 2.5, 0.5, 0.3])
    return FixQuality(wander=sigma, white=sigma / 10, stated=sigma)


def _through_door(
    seed: int,
    quality_at: Callable[[Array, int], FixQuality | None] = _rtk_by_the_door,
    origin: complex = 0j,
) -> Drive:
    """Return a drive out of a door at about 21 s, round a yard, and in again at about 78 s.

    It has poses near the building, on a map at `origin`. `quality_at` gives the fixes' quality
    from the robot's x at every step, and the present step.
    """
    inside = [(-12, -3), (-7, 3), (-2, 0)]
    yard = [(16, 0), (22, 9), (12, 11), (5, 0)]
    inside_again = [(-3, 0), (-12, 4), (-14, -4)]
    waypoints = np.array(inside + yard + inside_again, float)
    away_from_door = [0, 1, 4, 5, 8]
    waypoints[away_from_door] += np.random.default_rng(seed).uniform(-1, 1, (5, 2))
    drive = rover(seed, motion=tour(waypoints, speed=1.1))

    x = drive.motion.pose[:, 0]
    add_changing_gps(drive, seed, lambda step: quality_at(x, step), memory=20)
    steps = [step for step in _update_steps(drive.motion) if x[step] < _FACADE_SEEN]
    _add_poses(drive, seed, steps, to_map=lambda step, pose: on_slam_map(pose, origin))
    drive.config['datum']['yaw'] = MAP_YAW
    return drive


def door_rtk(seed: int) -> Drive:
    """Out of a mapped building and back. The poses end 10 m out, and RTK fades under the roof."""
    return _through_door(seed)


def door_rtk_learned(seed: int) -> Drive:
    """The same with `datum.learn`. On the way out, poses and fixed RTK overlap for about 4 m."""
    drive = _through_door(seed, origin=12 - 30j)
    drive.config['datum'] = {'learn': True}
    return drive


def roof_misleads(seed: int) -> Drive:
    """Under the roof, plain GPS is 8 m off and states 2.5 m. The datum is given, and right."""

    def quality_at(x: Array, step: int) -> FixQuality:
        return FixQuality(
            wander=np.interp(x[step], [-4, 1], [8, 1]),
            white=0.2,
            stated=np.interp(x[step], [-4, 1], [2.5, 1.05]),
        )

    return _through_door(seed, quality_at)


def datum_roughly_given(seed: int) -> Drive:
    """The owner has read the datum off an aerial photograph: it is 1.5 m and 2 degrees off."""
    drive = _through_door(seed)
    longitude, latitude = PLANE(0.9, -1.2, inverse=True)
    yaw = MAP_YAW + math.radians(2)
    drive.config['datum'] |= {'latitude': latitude, 'longitude': longitude, 'yaw': yaw}
    return drive


# Among radio beacons


def add_range(drive: Drive, step: int, key: int, distance: float) -> None:
    """Add one range to the beacon with id `key`."""
    time = stamp(step / RATE)
    message = new(
        'sensor_msgs/Range', header=header(time, f'beacon_{key}'), range=distance, max_range=100
    )
    drive.add(RANGES, time + 20 * MILLISECOND, message)


def among_beacons(
    seed: int,
    *,
    motion: Motion | None = None,
    anchors: Mapping[int, Triple] = _HALL_ANCHORS,
    fault: RangeFault = lambda key, tag, rng: 0.0,
    wander_sigma: float = 0.04,
) -> Drive:
    """Return laps of a hall with ten rounds of ranges a second, and no start pose.

    Each range has 5 cm of white noise, and `wander_sigma` metres that change over 2 m of driving.
    """
    rng = np.random.default_rng(seed + 9000)
    laps = np.array([(-4, -3), (4, -3), (4.5, 3), (-4, 3)] * 3) + rng.uniform(-0.8, 0.8, (12, 2))
    drive = rover(seed, motion=motion or tour(laps, speed=0.6))
    wander = rng.normal(size=len(anchors))
    rounds_a_second = 10
    for first_step in drive.motion.every(rounds_a_second, phase=2)[:-1]:
        driven = abs(drive.motion.twist[first_step, 0]) / rounds_a_second
        wander = gauss_markov_step(rng, wander, elapsed=driven / 2)
        for slot, (key, anchor) in enumerate(anchors.items()):
            step = first_step + 2 * slot
            tag = mounted(drive.motion.pose[step], _TAG)
            distance = math.dist((*tag, _TAG[2]), anchor)
            distance += wander_sigma * wander[slot]
            distance += rng.normal(0, 0.05)
            add_range(drive, step, key, distance + fault(key, tag, rng))
    drive.beacons = anchors
    del drive.config['initial_pose']
    mount = dict(zip('xyz', _TAG, strict=True))
    drive.add_sensor('ranges', map_file='landmarks.csv', frame_prefix='beacon_', mount=mount)
    return drive


def clean_uwb(seed: int) -> Drive:
    """Four anchors hang 2.2 to 3.1 m high in the corners of a 12 by 10 m hall, as the map says."""
    return among_beacons(seed)


def uwb_behind_rack(seed: int) -> Drive:
    """A 4 m rack stands in the middle. Ranges through it are about 0.5 m long, and noisier."""

    def fault(key: int, tag: Array, rng: np.random.Generator) -> float:
        x, y = tag
        anchor_x, anchor_y, _ = _HALL_ANCHORS[key]
        # The rack lies along y = 0, and the line of sight crosses that at this x.
        crossing = x + (anchor_x - x) * y / (y - anchor_y)
        is_blocked = y * anchor_y < 0 and abs(crossing) < 2
        excess = 0.4 + 0.15 * math.sin(2 * crossing + key) + rng.exponential(0.1)
        return excess if is_blocked else 0.0

    return among_beacons(seed, fault=fault)


def uwb_anchor_misplaced(seed: int) -> Drive:
    """One anchor's y is a metre off in the map."""
    drive = among_beacons(seed)
    drive.beacons = _HALL_ANCHORS | {3: (5.9, 4.1, 2.4)}
    return drive


def uwb_own_delays(seed: int) -> Drive:
    """No antenna delay was calibrated, so each anchor reads long by its own 0.3 to 0.9 m."""
    shuffled = np.random.default_rng(seed).permutation([0.3, 0.5, 0.7, 0.9])
    excess = dict(zip(_HALL_ANCHORS, shuffled.tolist(), strict=True))
    return among_beacons(seed, fault=lambda key, tag, rng: excess[key])


def uwb_along_one_wall(seed: int) -> Drive:
    """The anchors hang along one wall. Only the first turn shows on which side the robot is."""
    anchors = {
        1: (-15.0, 1.5, 2.5),
        2: (-5.0, 1.6, 2.5),
        3: (5.0, 1.45, 2.5),
        4: (15.0, 1.55, 2.5),
    }
    lanes = [(-12, -0.5), (12, -0.5), (12.3, 0.6), (-12, 0.5), (-12.3, -0.6), (12, -0.5)]
    return among_beacons(seed, motion=tour(lanes, speed=0.8), anchors=anchors)
