"""The executables' entry points, which explain a missing ROS in one line."""

import importlib.util
import signal
import sys
from collections.abc import Sequence

NO_ROS = "rclpy was not found: source a ROS 2 distribution, or install this package's 'ros' extra"


def _start(name: str, args: Sequence[str] | None) -> int:
    stopped: list[int] = []
    # Set first, so that Ctrl-C during the slow imports is clean too.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: stopped.append(received))
    if importlib.util.find_spec('rclpy') is None:
        print(f'{name}: {NO_ROS}', file=sys.stderr)
        return 1
    from kf_localization.ros.runner import run

    node_type = importlib.import_module(f'kf_localization.ros.{name}').NODE
    code = run(name, node_type, list(sys.argv if args is None else args), lambda: bool(stopped))
    # Launch repeats the signal, and the interpreter drops Python's handlers as it ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    return code


def ekf_node(args: Sequence[str] | None = None) -> int:
    """Run the localizer."""
    return _start('ekf_node', args)


def ekf_lifecycle_node(args: Sequence[str] | None = None) -> int:
    """Run the localizer as a managed node."""
    return _start('ekf_lifecycle_node', args)


def sim_node(args: Sequence[str] | None = None) -> int:
    """Run the simulator."""
    return _start('sim_node', args)
