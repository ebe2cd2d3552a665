"""A sensor that the package has never heard of: a rangefinder that faces a wall along y."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest

from kf_localization.estimator.calibration import Constant, own_part
from kf_localization.estimator.layout import MAP_X, calibration_state
from kf_localization.estimator.parts import Linearisation, score
from kf_localization.health.outcome import OUTLIER, Outcome
from kf_localization.messages import wire
from kf_localization.messages.fields import header
from kf_localization.parameters.declaration import parameter
from kf_localization.parameters.schema import Sense, SensorSettings, topic_parameter
from kf_localization.sensors import SENSORS
from kf_localization.sensors.base import Reader, Sensor, SensorUpdater
from kf_localization.tools.reference import reference
from support.streams import AT_ORIGIN, Drive, calibration, counts


class Distance(NamedTuple):
    time: float
    metres: float


@dataclass
class WallSettings(SensorSettings):
    topic: str = topic_parameter('range')
    wall_x: float = parameter(0.0, 'Where the wall is, m.')
    sigma: float = parameter(0.02, 'Noise, m.', 0, 1)

    @property
    def senses(self):
        return Sense.POSITION


class WallReader(Reader):
    message_type = 'sensor_msgs/msg/LaserScan'

    def read(self, record, time):
        return [Distance(time, min(record.message.ranges))]


class WallUpdater(SensorUpdater):
    def __init__(self, name, settings, layout, health):
        super().__init__(name, health)
        self.settings = settings
        self.offset = layout.index[f'{name}.offset']
        self.models = [self]

    def linearise(self, belief, distance):
        """The rangefinder reads wall_x - x + offset + white noise."""
        H = np.zeros((1, len(belief.x)))
        H[0, MAP_X] = -1
        H[0, self.offset] = 1
        residual = distance.metres - self.settings.wall_x - H @ belief.x
        return Linearisation(residual, H, np.array([[self.settings.sigma**2]]))

    def apply(self, snapshot, distance):
        linearised = self.linearise(snapshot.belief, distance)
        nis, log_det = score(snapshot.belief, linearised)
        is_outlier = nis > self.settings.gate**2
        if is_outlier:
            return [Outcome(self.name, OUTLIER, nis=nis, size=1, log_det=log_det)]
        snapshot.update(*linearised)
        return [Outcome(self.name, nis=nis, size=1, log_det=log_det)]


class Wall(Sensor):
    settings_type = WallSettings

    def reader(self, context):
        return WallReader(self.name, self.settings, context)

    def states(self, anchored):
        return [
            calibration_state(f'{self.name}.offset', learned=True, mean=0.0, sigma=0.2, reach=1.0)
        ]

    def updater(self, layout, context):
        return WallUpdater(self.name, self.settings, layout, context.health)

    def hindsight(self, learned):
        offset = learned['offset']
        return {
            'wall_x': Constant(
                self.settings.wall_x + offset['value'], offset['sigma'], resolution=0.05
            )
        }


def test_it_is_configured_fused_calibrated_tuned_and_documented(monkeypatch):
    monkeypatch.setitem(SENSORS, 'wall', Wall)
    typesys = pytest.importorskip('rosbags.typesys', reason='rosbags is not installed')
    from kf_localization.sim.bag import build_message

    store, kind = typesys.get_typestore(typesys.Stores.ROS2_JAZZY), WallReader.message_type
    decode = wire.decoder(kind, lambda data: store.deserialize_cdr(data, kind))
    world = {'robot.radius_error': 0.04, 'seed': 3, 'gps.rate': 0}
    drive, messages = Drive(seconds=20, world=world, node={'sensors': ['imu']}), []
    for role, arrival, record in drive.messages:
        messages.append((role, arrival, record))
        if role == '/truth':
            fields = {'header': header(arrival, ''), 'ranges': [30.1 - record.pose[0][0]]}
            data = store.serialize_cdr(build_message(store, kind, fields), kind)
            messages.append(('wall', arrival, decode(bytes(data))))
    node = {**AT_ORIGIN, 'initial_pose.position_sigma': 0.001}
    node.update({'sensors': ['imu', 'wall'], 'wall.wall_x': 30})
    run = drive.run(messages, node)
    assert abs(run.errors().error[-1, 0]) < 0.05 < abs(drive.run().errors().error[-1, 0]) / 3
    assert counts(run, 'wall').accepted > 190
    assert calibration(run)['wall.offset']['value'] == pytest.approx(0.1, abs=0.02)
    suggested = run.pipeline.sensors['wall'].hindsight(own_part(calibration(run), 'wall'))
    assert suggested['wall_x'].value == pytest.approx(30.1, abs=0.02)
    assert 'NAME.wall_x' in reference()
