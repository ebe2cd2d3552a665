"""Starts rclpy, spins a node on the cheapest executor there is, and ends cleanly."""

import sys
import time
from collections.abc import Callable
from typing import Any, Protocol

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from kf_localization.errors import InputError, one_line
from kf_localization.files import read_yaml
from kf_localization.ros.parameters import parameter_files


class Shell(Protocol):
    """A node with periodic work. That runs between spins, so no timer depends on `/clock`."""

    node: Any
    period: float

    def work(self) -> bool:
        """Do the periodic work; return False to end."""

    def close(self) -> None:
        """Finish any files."""


def make_executor() -> Any:
    """Return the EventsExecutor, at a third of the cost, where the distribution has one."""
    try:
        from rclpy.experimental.events_executor import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def run(
    name: str,
    node_type: Callable[[list[str]], Shell],
    args: list[str],
    stopped: Callable[[], bool],
) -> int:
    """Return the exit code."""
    try:
        _init(args)
        shell = node_type(args)
        try:
            _spin(shell, stopped)
        finally:
            shell.close()
    except InputError as error:
        print(f'{name}: {one_line(error)}', file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
    return 0


def _init(args: list[str]) -> None:
    for path in parameter_files(args):
        read_yaml(path)  # Its messages name the line, and rcl's do not.
    try:
        rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f'ROS refused the arguments or the parameter file: {error}') from error


def _spin(shell: Shell, stopped: Callable[[], bool]) -> None:
    executor = make_executor()
    executor.add_node(shell.node)
    due = time.monotonic()
    while not stopped() and rclpy.ok():
        if time.monotonic() >= due:
            due = time.monotonic() + shell.period
            if not shell.work():
                break
        # Some builds' EventsExecutor.spin() burns a core and delivers nothing; this call works.
        executor.spin_until_future_complete(Future(), max(due - time.monotonic(), 1e-3))
    executor.remove_node(shell.node)
    executor.shutdown()
    shell.node.destroy_node()
