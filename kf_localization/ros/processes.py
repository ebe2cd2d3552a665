"""Starts the nodes as child processes whose DDS traffic stays on this machine."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

_DOMAINS = range(30, 100)


def isolate() -> None:
    """Give this process and its children localhost discovery and a domain id of their own."""
    os.environ['ROS_DOMAIN_ID'] = str(_DOMAINS[os.getpid() % len(_DOMAINS)])
    os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
    for name in ('ROS_STATIC_PEERS', 'ROS_DISCOVERY_SERVER'):
        os.environ.pop(name, None)
    if os.environ.get('ROS_DISTRO') == 'humble':
        os.environ['ROS_LOCALHOST_ONLY'] = '1'


def node_command(name: str, ros_args: Sequence[str]) -> list[str]:
    """Return the command line for `ekf_node` or `sim_node`, wherever scripts are installed."""
    code = f'import sys; from kf_localization.ros.entry import {name}; sys.exit({name}())'
    return [sys.executable, '-c', code, '--ros-args', *ros_args]


@contextmanager
def running(
    command: Sequence[str], output: IO[Any] | None = None
) -> Iterator['subprocess.Popen[bytes]']:
    """Run a process, and end it as Ctrl-C would."""
    process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
