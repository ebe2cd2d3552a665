import os

import pytest

from kf_localization.common.runtime import collect_garbage_seldom
from kf_localization.ros.processes import isolate
from support import recording
from support.pip_only import pytest_make_collect_report, pytest_runtest_makereport  # noqa: F401

isolate()
collect_garbage_seldom()
os.environ['KFLOC_DEBUG'] = '1'
os.environ['ROS_PYTHON_CHECK_FIELDS'] = '1'  # Newer distributions check types only if asked.


@pytest.hookimpl(tryfirst=True)
def pytest_pycollect_makemodule(module_path, parent):
    """Keep ordinary tests from launch_testing's plugin, which colcon loads.

    It imports each module while the folder is listed, so one that skips would hide the folder.
    """
    if module_path.name != 'test_launch.py':
        return pytest.Module.from_parent(parent, path=module_path)
    return None


class _Recordings:
    def __truediv__(self, name):
        return recording(name)


@pytest.fixture(scope='session')
def recordings():
    """`recordings / name` is a recording's folder, and skips the test where that one is absent."""
    return _Recordings()


@pytest.fixture(autouse=True)
def _own_ros_home(tmp_path_factory):
    os.environ['ROS_HOME'] = str(tmp_path_factory.getbasetemp() / 'ros_home')


@pytest.fixture(scope='session')
def lap():
    """A lap on perfect wheels and a gyro, which tests spoil in one way each."""
    from support.streams import PERFECT_WHEELS, Drive

    world = {**PERFECT_WHEELS, 'route.waypoints': '6 0; 6 4; 0 4; 0 0', 'gps.rate': 0}
    return Drive(seconds=30, world=world, node={'sensors': ['imu']})


@pytest.fixture(scope='session')
def clean(lap):
    return lap.run()
