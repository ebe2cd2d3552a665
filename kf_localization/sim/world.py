"""Runs the robot and its sensors, and delivers their messages in order of arrival."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from random import Random
from typing import NamedTuple

from kf_localization.messages.records import SECOND, TF_MESSAGE, FrameLink, Record
from kf_localization.models.planar import ORIGIN, Pose
from kf_localization.models.spatial import Transform
from kf_localization.sim import motion, sensors
from kf_localization.sim.imu import Imu
from kf_localization.sim.robot import Robot
from kf_localization.sim.route import Route
from kf_localization.sim.scenario import Scenario, StreamScenario
from kf_localization.sim.terrain import Terrain

START = 1_700_000_000 * SECOND
"""The default first stamp, ns. It is as large as a real one, so that lost precision shows."""
_MAX_STEP = SECOND // 50
"""The longest step of the robot's motion, ns: short against its response time."""


class Delivery(NamedTuple):
    """One message as a subscriber gets it. Topics are relative, but for `/tf_static`."""

    arrival: int
    topic: str
    message_type: str
    record: Record


class World:
    """The robot with its sensors. Set `steer` to drive otherwise than by the scenario's route."""

    def __init__(self, scenario: Scenario, start: int = START) -> None:
        self.scenario, self.start = scenario, start
        random, route = Random(f'{scenario.seed} robot'), scenario.route
        yaw = random.uniform(-math.pi, math.pi)
        self.robot = Robot(
            scenario.robot,
            scenario.mishap,
            Terrain(scenario.terrain, Random(f'{scenario.seed} terrain')),
            yaw if route.start_yaw is None else route.start_yaw,
            random,
        )
        self.steer: Callable[[float, Pose], Pose] = lambda time, pose: ORIGIN
        if route.type != 'cmd_vel':
            strafes = self.robot.chassis.strafes
            self.steer = Route(route, strafes, Random(f'{scenario.seed} route'))
        kinds = (
            (Imu, scenario.imu),
            (sensors.Encoders, scenario.wheels),
            (sensors.Gps, scenario.gps),
            (sensors.Camera, scenario.landmarks),
            (sensors.Radio, scenario.ranges),
            (sensors.Positioning, scenario.pose),
            (motion.ScanMatcher, scenario.odometry),
            (motion.Doppler, scenario.velocity),
            (sensors.Truth, StreamScenario(rate=scenario.truth_rate)),
        )
        self.sensors = [kind(scenario, stream) for kind, stream in kinds if stream.rate]
        self._links = Random(f'{scenario.seed} links')
        self._elapsed = 0
        self._counts = [0] * len(self.sensors)
        self._due = [0] * len(self.sensors)
        self._serial = itertools.count()
        self._in_flight: list[tuple[int, int, Delivery]] = []
        """A heap of the messages on their way, by arrival and then by the order of sending."""
        self._send(Delivery(start, '/tf_static', TF_MESSAGE, self.mountings()))

    def mountings(self) -> list[FrameLink]:
        """Return the static transforms."""
        base = f'{self.scenario.frame_prefix}base_link'
        mounts = {sensor.frame: sensor.mount for sensor in self.sensors if sensor.frame}
        return [FrameLink(0, base, frame, Transform(mount)) for frame, mount in mounts.items()]

    def run(self, until: float) -> Iterator[Delivery]:
        """Yield what arrives up to `until` seconds from the start. It can be called again."""
        end = round(until * SECOND)
        while True:
            step_end = min((*self._due, self._elapsed + _MAX_STEP))
            while self._in_flight and self._in_flight[0][0] - self.start <= min(step_end - 1, end):
                yield heapq.heappop(self._in_flight)[2]
            if step_end > end:
                return
            if step_end > self._elapsed:
                time, dt = self._elapsed / SECOND, (step_end - self._elapsed) / SECOND
                self.robot.advance(self.steer(time, self.robot.pose), time, dt)
                self._elapsed = step_end
            for index, sensor in enumerate(self.sensors):
                if self._due[index] == step_end:
                    self._counts[index] += 1
                    self._due[index] = round(self._counts[index] * SECOND / sensor.stream.rate)
                    self._sample(sensor)

    def _sample(self, sensor: sensors.Sensor) -> None:
        stream, stamp = sensor.stream, self.start + self._elapsed
        record = sensor.sample(self.robot, stamp + round(stream.stamp_error * SECOND))
        delay = stream.latency + stream.jitter * self._links.random()
        lost = self._links.random() < stream.loss or not sensor.is_sending(self.robot)
        is_in_outage = 0 <= self._elapsed / SECOND - stream.outage_start < stream.outage_duration
        if not lost and not is_in_outage:
            arrival = stamp + round(delay * SECOND)
            self._send(Delivery(arrival, sensor.topic, sensor.message_type, record))

    def _send(self, delivery: Delivery) -> None:
        heapq.heappush(self._in_flight, (delivery.arrival, next(self._serial), delivery))
