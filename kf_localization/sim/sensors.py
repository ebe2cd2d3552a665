"""The simulated sensors. Each turns the true robot into one record."""

import itertools
import math
from abc import ABC, abstractmethod
from pathlib import Path
from random import Random

from kf_localization.common.errors import InputError
from kf_localization.messages import records
from kf_localization.messages.records import Record
from kf_localization.models.geodesy import Datum, LocalFrame
from kf_localization.models.spatial import Transform, Vector, from_yaw
from kf_localization.sim.robot import Robot
from kf_localization.sim.scenario import Scenario, StreamScenario
from kf_localization.site.map_file import read_beacons, read_map

_LANDMARK_HEIGHT = 0.3
"""Above the ground; the camera's too, m."""
_LAST_ZEROS = 0.1
"""For how long a driver that is silent at rest still sends once its wheels stand, s."""


class Sensor(ABC):
    """Has a random stream of its own, so that changing one sensor does not affect others."""

    topic: str
    message_type: str
    frame = ''
    mount: Vector = (0.0, 0.0, 0.0)

    def __init__(self, scenario: Scenario, stream: StreamScenario) -> None:
        self.scenario, self.stream = scenario, stream
        self.random = Random(f'{scenario.seed} {self.topic}')
        self.frame = self.frame and scenario.frame_prefix + self.frame

    def is_sending(self, robot: Robot) -> bool:
        """Tell whether its driver passes the present sample on."""
        return True

    @abstractmethod
    def sample(self, robot: Robot, stamp: int) -> Record:
        """Measure the robot as it is now."""


class Encoders(Sensor):
    """Quantised wheel angles."""

    topic, message_type = 'joint_states', records.JOINT_STATE

    def is_sending(self, robot: Robot) -> bool:
        """Tell whether the wheels turn, or the driver sends regardless."""
        is_resting = robot.time - robot.rolled_at > _LAST_ZEROS
        return not (is_resting and self.scenario.wheels.silent_at_rest)

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Read every wheel."""
        count = 2 * math.pi / self.scenario.wheels.counts
        positions = [round(angle / count) * count for angle in robot.angles]
        # A velocity carries the same slip as the positions, over one message's time.
        slip = self.scenario.robot.wheel_noise**2 * self.stream.rate
        rates = [
            self.random.gauss(rate, math.sqrt(slip * abs(rate) / radius))
            for rate, radius in zip(robot.rates, robot.radii, strict=True)
        ]
        steering = robot.chassis.steering
        for angle, offset in zip(steering.values(), robot.steering_offsets, strict=True):
            positions.append(round((angle - offset) / count) * count)
            rates.append(0.0)
        return records.Joints(stamp, (*robot.joints, *steering), positions, rates)


class Gps(Sensor):
    """Fixes with a Gauss-Markov error, white noise and gross outliers."""

    topic, message_type, frame = 'gps/fix', records.NAV_SAT_FIX, 'gps_link'

    def __init__(self, scenario: Scenario, stream: StreamScenario) -> None:
        super().__init__(scenario, stream)
        gps = scenario.gps
        self.mount = (gps.x, gps.y, gps.z)
        self.local = LocalFrame(Datum(gps.latitude, gps.longitude, 0.0))
        self._wander, self._last = self._draw(), (0j, 0.0)
        self._heights = Random(f'{scenario.seed} altitude')
        self._height_wander = self._heights.gauss(0, 1)

    def _draw(self) -> complex:
        return complex(self.random.gauss(0, 1), self.random.gauss(0, 1))

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Locate the antenna."""
        gps, random = self.scenario.gps, self.random
        kept = math.exp(-1 / (gps.rate * gps.wander_time))
        self._wander = kept * self._wander + math.sqrt(1 - kept**2) * self._draw()
        east, north, altitude = robot.placement.apply(self.mount)
        point, gauss = complex(east, north), self._heights.gauss
        self._height_wander = gauss(kept * self._height_wander, math.sqrt(1 - kept**2))
        altitude += gps.height_factor * gauss(gps.wander * self._height_wander, gps.noise)
        point += gps.wander * self._wander + gps.noise * self._draw()
        if random.random() < gps.outliers:
            direction, altitude = self._draw(), gauss(altitude, 25.0)
            point += random.uniform(20, 60) * direction / abs(direction)
        mishap, time = self.scenario.mishap, robot.time
        sliding = 0.5 - abs(0.5 - mishap.progress('multipath', time))
        point += mishap.size * (mishap.is_on('fix_jumps', time) + min(3 * sliding, 1.0))
        repeats = mishap.is_on('fix_repeats', time)
        point, altitude = self._last = self._last if repeats else (point, altitude)
        variance = gps.wander**2 + gps.noise**2
        place = self.local.to_geodetic(point.real, point.imag)
        stated, vertical = (variance, 0.0, variance), gps.height_factor**2 * variance
        return records.Fix(stamp, self.frame, 0, *place, altitude, stated, 2, vertical)


class Camera(Sensor):
    """Range and bearing to the landmarks in view."""

    topic, frame = 'landmarks', 'camera_link'

    def __init__(self, scenario: Scenario, stream: StreamScenario) -> None:
        super().__init__(scenario, stream)
        camera = scenario.landmarks
        self.message_type = records.MARKER_ARRAY if camera.ids else records.POSE_ARRAY
        self.mount = (camera.x, 0.0, _LANDMARK_HEIGHT)
        self.landmarks = read_map(Path(camera.map_file))

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Sight the landmarks."""
        camera, random = self.scenario.landmarks, self.random
        seen: list[tuple[int, float, float, float]] = []
        to_camera = robot.placement.then(Transform(self.mount)).inverse()
        for identity, (x, y, *_) in self.landmarks.items():
            if math.hypot(x - robot.pose[0], y - robot.pose[1]) > camera.max_range + abs(camera.x):
                continue
            ahead, left, above = to_camera.apply(
                (x, y, robot.terrain.at(x, y)[0] + _LANDMARK_HEIGHT)
            )
            distance, bearing = math.hypot(ahead, left), math.atan2(left, ahead)
            if 0.3 < distance <= camera.max_range and abs(bearing) <= camera.field_of_view:
                if random.random() < camera.wrong_ids:
                    identity = random.choice(list(self.landmarks))
                distance *= random.gauss(1, camera.range_noise)
                seen.append(
                    (identity, distance, random.gauss(bearing, camera.bearing_noise), above)
                )
        remaining = camera.clutter
        while (remaining := remaining - random.expovariate(1)) > 0:
            distance = camera.max_range * math.sqrt(random.uniform(0.01, 1))
            bearing = random.uniform(-camera.field_of_view, camera.field_of_view)
            seen.append((random.randrange(10_000, 20_000), distance, bearing, 0.0))
        points = [
            (identity if camera.ids else None, (r * math.cos(b), r * math.sin(b), z))
            for identity, r, b, z in seen
        ]
        return [records.Detections(stamp, self.frame, points)]


class Radio(Sensor):
    """Distances from the base frame to the beacons, in turn."""

    topic, message_type = 'ranges', records.RANGE

    def __init__(self, scenario: Scenario, stream: StreamScenario) -> None:
        super().__init__(scenario, stream)
        self._beacons = read_beacons(Path(scenario.ranges.map_file))
        if not self._beacons.places:
            raise InputError(f'ranges.map_file: {scenario.ranges.map_file} lists no beacon')
        self._turns = itertools.cycle(self._beacons.places)

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Range to the next beacon."""
        radio, random, identity = self.scenario.ranges, self.random, next(self._turns)
        beacon = *self._beacons.places[identity][:2], self._beacons.heights.get(identity, 0.0)
        distance = radio.scale * math.dist(robot.placement.translation, beacon)
        if random.random() < radio.blocked:
            distance += random.uniform(0, 3)
        return records.Range(stamp, f'beacon_{identity}', random.gauss(distance, radio.noise))


class Positioning(Sensor):
    """The pose with white noise."""

    topic, message_type = 'pose', records.POSE_WITH_COVARIANCE

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Measure the pose."""
        noise, gauss, (x, y, yaw) = self.scenario.pose, self.random.gauss, robot.pose
        position = gauss(x, noise.sigma), gauss(y, noise.sigma), 0.0
        pose = Transform(position, from_yaw(gauss(yaw, noise.yaw_sigma)))
        covariance = noise.sigma**2, 0.0, noise.sigma**2
        return records.StampedPose(stamp, 'map', pose, covariance, noise.yaw_sigma**2)


class Truth(Sensor):
    """The true pose and twist, for scoring."""

    topic, message_type = 'ground_truth', records.ODOMETRY

    def sample(self, robot: Robot, stamp: int) -> Record:
        """Report the truth."""
        base = f'{self.scenario.frame_prefix}base_link'
        return records.Odometry(stamp, 'map', base, robot.placement, robot.twist, (0.0, 0.0, 0.0))
