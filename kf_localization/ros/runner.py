"""Starts rclpy, spins a node on the cheapest executor there is, and ends cleanly."""

import sys
import time
from collections.abc import Callable
from typing import Any, Protocol

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from kf_localization.common.errors import InputError, one_line
from kf_localization.ros.parameters import for_rcl


class Shell(Protocol):
    """A node with periodic work. That runs between spins, so no timer depends on `/clock`."""

    node: Any
    period: float

    def work(self) -> bool:
        """Do the periodic work; return False to end."""

    def between(self) -> float:
        """Do any work that cannot wait a period; return how soon to ask again, s."""

    def close(self) -> None:
        """Finish any files."""


class Pacer:
    """Spins until the periodic work is due."""

    def __init__(self) -> None:
        self.due = time.monotonic()
        self._interruption = Future()

    def spin(self, executor: Any) -> None:
        """Handle messages until then."""
        self._interruption = Future()
        timeout = max(self.due - time.monotonic(), 1e-3)
        # Some builds' EventsExecutor.spin() burns a core and delivers nothing; this call works.
        executor.spin_until_future_complete(self._interruption, timeout)

    def poll(self) -> None:
        """Call this for each message: the EventsExecutor minds its timeout only when idle."""
        if time.monotonic() > self.due and not self._interruption.done():
            self._interruption.set_result(None)


def make_executor() -> Any:
    """Return the EventsExecutor, at a third of the cost, where the distribution has one."""
    try:
        from rclpy.experimental.events_executor import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def run(
    name: str,
    node_type: Callable[[list[str], Pacer], Shell],
    args: list[str],
    stopped: Callable[[], bool],
) -> int:
    """Return the exit code."""
    try:
        _init(args)
        pacer = Pacer()
        shell = node_type(args, pacer)
        try:
            _spin(shell, pacer, stopped)
        finally:
            shell.close()
            shell.node.destroy_node()
    except InputError as error:
        print(f'{name}: {one_line(error)}', file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
    return 0


def _init(args: list[str]) -> None:
    try:
        rclpy.init(args=for_rcl(args), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f'ROS refused the arguments: {error}') from error


def _spin(shell: Shell, pacer: Pacer, stopped: Callable[[], bool]) -> None:
    executor = make_executor()
    executor.add_node(shell.node)
    work_at = 0.0
    while not stopped() and rclpy.ok():
        if (now := time.monotonic()) >= work_at:
            work_at = now + shell.period
            if not shell.work():
                break
        pacer.due = min(work_at, shell.between() + time.monotonic())
        pacer.spin(executor)
    executor.remove_node(shell.node)
    executor.shutdown()
