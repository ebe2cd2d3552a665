"""Generates the tf2_msgs interface package, which the ROS wheels lack, into their environment."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

from kf_localization.common.errors import InputError
from kf_localization.ros.entry import NO_ROS

_CMAKE = """\
cmake_minimum_required(VERSION 3.20)
project(tf2_msgs C CXX)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
"""
_MANIFEST = """\
<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>TFMessage alone.</description>
  <maintainer email="nobody@example.com">kf_localization</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""


def generate_tf_messages() -> bool:
    """Build and install the package; return False if it was there already."""
    if importlib.util.find_spec('tf2_msgs'):
        return False
    if importlib.util.find_spec('rclpy') is None:
        raise InputError(NO_ROS)
    if sys.prefix == sys.base_prefix or not importlib.util.find_spec('ros_wheels_bootstrapper'):
        raise InputError("tf2_msgs is missing: install your ROS distribution's tf2-msgs package")
    headers = Path(sysconfig.get_paths()['include'])
    if not shutil.which(os.environ.get('CXX', 'c++')):
        raise InputError(
            'a C++ compiler is needed to generate tf2_msgs: install g++ and try again'
        )
    if not (headers / 'Python.h').exists():
        raise InputError("Python's headers are needed to generate tf2_msgs: install python3-dev")
    _repoint_includes(headers)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder)
        (source / 'msg').mkdir()
        (source / 'msg/TFMessage.msg').write_text('geometry_msgs/TransformStamped[] transforms\n')
        (source / 'CMakeLists.txt').write_text(_CMAKE)
        (source / 'package.xml').write_text(_MANIFEST)
        _build(source)
    return True


def _repoint_includes(headers: Path) -> None:
    """Replace the include folders of the machine that built the wheels with this one's."""
    for path in Path(sys.prefix, 'share').glob('*/cmake/*.cmake'):
        text = path.read_text()
        if '/opt/python/' in text:
            folders = re.compile(r'/opt/python/[^;"]*include[^;"]*')
            path.write_text(
                folders.sub(lambda m: np.get_include() if 'numpy' in m[0] else str(headers), text)
            )


def _build(source: Path) -> None:
    environment = {
        **os.environ,
        'PATH': os.pathsep.join((sysconfig.get_path('scripts'), os.environ.get('PATH', ''))),
        'AMENT_PREFIX_PATH': sys.prefix,
    }
    options = {
        'CMAKE_PREFIX_PATH': sys.prefix,
        'CMAKE_INSTALL_PREFIX': sys.prefix,
        'Python3_EXECUTABLE': sys.executable,
        'BUILD_TESTING': 'OFF',
        'CMAKE_C_FLAGS': '-O1',
    }
    configure = [
        '-S',
        '.',
        '-B',
        'build',
        '-G',
        'Ninja',
        *(f'-D{k}={v}' for k, v in options.items()),
    ]
    for arguments in (configure, ['--build', 'build'], ['--install', 'build']):
        try:
            done = subprocess.run(
                ['cmake', *arguments], cwd=source, env=environment, capture_output=True, text=True
            )
        except FileNotFoundError as error:
            raise InputError("cmake was not found; it comes with the 'ros' extra") from error
        if done.returncode:
            log = Path(sys.prefix, 'tf2_msgs.log')
            log.write_text(done.stdout + done.stderr)
            raise InputError(f'generating tf2_msgs failed; the output is in {log}')
