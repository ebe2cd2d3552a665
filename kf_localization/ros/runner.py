"""Starts rclpy, spins a node in the cheapest way there is, and ends cleanly."""

import sys
import time
from collections.abc import Callable
from typing import Any, Protocol

import rclpy
from rclpy.signals import SignalHandlerOptions

from kf_localization.common.errors import InputError, one_line
from kf_localization.common.runtime import collect_garbage_seldom
from kf_localization.ros.parameters import for_rcl
from kf_localization.ros.spinning import Pacer, cheapest_way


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
    collect_garbage_seldom()
    way, work_at = cheapest_way(shell.node, pacer), 0.0
    had_inputs = pacer.has_inputs
    while not stopped() and rclpy.ok():
        if pacer.has_inputs != had_inputs:  # A managed node has them only while it is configured.
            way.close()
            way, had_inputs = cheapest_way(shell.node, pacer), pacer.has_inputs
        if (now := time.monotonic()) >= work_at:
            work_at = now + shell.period
            if not shell.work():
                break
        pacer.due = min(work_at, shell.between() + time.monotonic())
        way.spin()
    way.close()
