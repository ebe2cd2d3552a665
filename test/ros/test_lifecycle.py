"""The managed node, as a lifecycle manager and `ros2 param` treat it."""

import time

import pytest

pytest.importorskip('rclpy', reason='rclpy is not installed')

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python

from kf_localization.pipeline.state_file import read_state
from kf_localization.ros.processes import node_command
from support.live import keep_sending, pose_of, probing, stamp_of, wheels

TWIST = {'drive.type': 'odometry'}
BROKEN_CLOSE = """
import sys
from kf_localization.ros.entry import ekf_lifecycle_node
from kf_localization.ros.state_keeper import StateKeeper

def close(self):
    raise OSError('the card is gone')

StateKeeper.close = close
sys.exit(ekf_lifecycle_node())
"""


@pytest.fixture
def probe(tmp_path):
    with probing(tmp_path) as opened:
        yield opened


def start(probe, values, **options):
    ekf = probe.start('ekf_lifecycle_node', values=values, **options)
    state(probe)
    return ekf


def ask(probe, **transition):
    request = ChangeState.Request(transition=Transition(**transition))
    return probe.call('ekf_node/change_state', ChangeState, request).success


def change(probe, *names):
    """Ask for transitions by id, as Nav2's manager does; tell whether all succeeded."""
    return all(ask(probe, id=getattr(Transition, f'TRANSITION_{n.upper()}')) for n in names)


def state(probe):
    return probe.call('ekf_node/get_state', GetState).current_state.label


def refusals(probe, values):
    """Set parameters one by one, and return the reasons for those that are refused."""
    messages = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    request = SetParameters.Request(parameters=messages)
    results = probe.call('ekf_node/set_parameters', SetParameters, request).results
    return [each.reason for each in results if not each.successful]


def value_of(probe, name):
    request = GetParameters.Request(names=[name])
    (value,) = probe.call('ekf_node/get_parameters', GetParameters, request).values
    return parameter_value_to_python(value)


def topics_and_services(probe):
    listings = (
        probe.node.get_subscriber_names_and_types_by_node,
        probe.node.get_publisher_names_and_types_by_node,
        probe.node.get_service_names_and_types_by_node,
    )
    probe.wait(lambda: 'ekf_node' in probe.node.get_node_names())
    return {name for listing in listings for name, _ in listing('ekf_node', '/')}


def test_it_publishes_only_while_it_is_active(probe):
    estimates, send = probe.collect('odometry/filtered'), wheels(probe, 2.0)
    ekf = start(probe, TWIST)
    assert 'estimating' not in ekf.log() and 'unconfigured' in ekf.log()
    assert change(probe, 'configure')
    probe.wait(lambda: 'tracking the pose' in ekf.log(), send)
    assert not estimates
    assert change(probe, 'activate')
    probe.wait(lambda: estimates and pose_of(estimates[-1])[0] > 1.5, send)
    assert change(probe, 'deactivate')
    inactive_from = time.time_ns()
    keep_sending(probe, send, 30)
    assert stamp_of(estimates[-1]) < inactive_from
    assert change(probe, 'cleanup', 'configure', 'activate')
    probe.wait(lambda: stamp_of(estimates[-1]) > inactive_from, wheels(probe))
    assert pose_of(estimates[-1])[0] < 1 and 'Traceback' not in ekf.log()


def test_it_starts_itself_and_outlives_every_invalid_transition(probe):
    ekf = start(probe, {**TWIST, 'autostart': True})
    assert state(probe) == 'active'
    for valid, reached, invalid in (
        ('deactivate', 'inactive', ('deactivate', 'configure', 'active_shutdown')),
        ('cleanup', 'unconfigured', ('cleanup', 'activate', 'deactivate')),
        ('unconfigured_shutdown', 'finalized', ('configure', 'destroy')),
    ):
        assert change(probe, valid)
        assert not any(change(probe, each) for each in invalid)
        assert not ask(probe, id=200) and not ask(probe, label='deactivate')
        assert state(probe) == reached
    assert 'deactivate is refused, since the node is inactive' in ekf.log()


def test_it_is_reconfigured_with_another_sensor_and_keeps_nothing_of_the_old_one(probe):
    start(probe, {**TWIST, 'sensors': '[imu]'})
    assert value_of(probe, 'imu.gate') == 4
    assert change(probe, 'configure')
    ours = {'/imu/data', '/wheel/odometry', '/odometry/filtered', '/ekf_node/save', '/reset'}
    probe.wait(lambda: ours <= topics_and_services(probe))
    changes = {
        'sensors': ['front'],
        'front.topic': 'front/fix',
        'front.type': 'gps',
        'use_sim_time': True,
    }
    reasons = refusals(probe, {**changes, 'correction_speed': 0.5})
    assert len(reasons) == len(changes) and all('clean it up' in each for each in reasons)

    assert change(probe, 'cleanup')
    probe.wait(lambda: not ours & topics_and_services(probe))
    too_low, misspelt = refusals(probe, {'history': -1.0, 'drive.topc': 'x', **changes})
    assert 'history must lie' in too_low and 'did you mean drive.topic' in misspelt
    assert change(probe, 'configure')
    probe.wait(lambda: {'/front/fix', '/gps/filtered', '/clock'} <= topics_and_services(probe))
    assert '/imu/data' not in topics_and_services(probe)
    assert value_of(probe, 'correction_speed') == 0.5 and value_of(probe, 'front.gate') == 4
    assert value_of(probe, 'imu.gate') is None


@pytest.mark.long
def test_a_failed_configure_gives_its_reason_and_can_be_mended(probe, tmp_path):
    file = tmp_path / 'state.yaml'
    file.write_text('{ not a state')
    ekf = start(probe, {**TWIST, 'history': -1, 'state_file': file, 'autostart': True})
    assert state(probe) == 'unconfigured' and 'history must lie' in ekf.log()
    assert not refusals(probe, {'history': None})
    assert not change(probe, 'configure') and str(file) in ekf.log().splitlines()[-1]
    assert file.read_text() == '{ not a state' and 'estimating' not in ekf.log()
    file.unlink()
    # This fault shows only when the publishers and the services are there already.
    assert not refusals(probe, {'sensors': ['imu'], 'imu.topic': 'odometry/local'})
    assert not change(probe, 'configure') and 'two types' in ekf.log()
    assert not refusals(probe, {'imu.topic': 'imu'})
    assert change(probe, 'configure', 'activate') and 'Traceback' not in ekf.log()
    probe.wait(lambda: probe.node.count_subscribers('imu'))
    assert probe.node.count_publishers('odometry/filtered') == 1


@pytest.mark.long
def test_cleaning_up_saves_the_pose_and_configuring_loads_it(probe, tmp_path):
    file, estimates = tmp_path / 'state.yaml', probe.collect('odometry/filtered')
    ekf = start(probe, {**TWIST, 'state_file': file, 'autostart': True})
    probe.wait(lambda: estimates and pose_of(estimates[-1])[0] > 1, wheels(probe, 2.0))
    assert change(probe, 'deactivate', 'cleanup')
    assert read_state(file).pose[0][0] > 0.9
    assert change(probe, 'configure') and f'loaded from {file}' in ekf.log()


@pytest.mark.long
def test_a_failed_clean_up_gives_its_reason_and_leaves_the_node_unconfigured(probe):
    def broken(name, arguments):
        python, flag, _, *rest = node_command(name, arguments)
        return [python, flag, BROKEN_CLOSE, *rest]

    ekf = start(probe, TWIST, command=broken)
    assert change(probe, 'configure') and not change(probe, 'cleanup')
    assert 'cleanup failed' in ekf.log() and 'the card is gone' in ekf.log()
    assert state(probe) == 'unconfigured' and change(probe, 'configure', 'activate')
