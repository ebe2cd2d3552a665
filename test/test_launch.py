"""sim.launch.py under launch_testing, for both drives."""

import os
import tempfile
import unittest
from pathlib import Path

import pytest

# The project's own launch/ folder lets `import launch` succeed, so that would prove nothing.
pytest.importorskip('launch_ros', reason='launch_ros is not installed')

import launch_testing
import launch_testing.actions
import launch_testing.asserts
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

from kf_localization.messages import records
from kf_localization.ros.processes import isolate
from support import ROOT
from support.launching import index_the_checkout
from support.live import assert_tf_matches, errors_of, probing

SCRATCH = tempfile.TemporaryDirectory()


@pytest.mark.launch_test
@launch_testing.parametrize('scenario, most', [('outdoor', 2.5), ('warehouse', 0.06)])
def generate_test_description(scenario, most):
    isolate()
    os.environ['AMENT_PREFIX_PATH'] = index_the_checkout(Path(SCRATCH.name))
    source = PythonLaunchDescriptionSource(str(ROOT / 'launch' / 'sim.launch.py'))
    included = IncludeLaunchDescription(
        source, launch_arguments={'scenario': scenario, 'time_scale': '3'}.items()
    )
    return LaunchDescription([included, launch_testing.actions.ReadyToTest()])


class TestRunning(unittest.TestCase):
    def test_accuracy_and_tf(self, most):
        with probing(Path(SCRATCH.name)) as probe:
            estimates, truths = probe.collect('odometry/filtered'), probe.collect('ground_truth')
            transforms = probe.collect('/tf', records.TF_MESSAGE)
            probe.wait(lambda: len(estimates) > 1300 and len(truths) > 260)
        self.assertLess(errors_of(estimates, truths).between(15).rmse, most)
        assert_tf_matches(transforms, estimates)


@launch_testing.post_shutdown_test()
class TestAfterShutdown(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        self.assertEqual(len(proc_info.process_names()), 2)
        launch_testing.asserts.assertExitCodes(proc_info)
