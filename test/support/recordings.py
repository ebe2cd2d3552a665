"""Replays the shared recordings."""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from kf_localization.configuration.files import read_parameter_file
from kf_localization.offline.bags import Bag
from kf_localization.offline.feed import TRUTH, Feed, Message
from kf_localization.offline.run import Run
from kf_localization.offline.track import Track
from kf_localization.parameters.schema import Settings
from kf_localization.pipeline import Pipeline
from support import RECORDINGS, ROOT

_ROBOTS = {
    'polimi': 'polimi',
    'nclt': 'nclt',
    'cra': 'cra_husky',
    'umich': 'umich_husky',
    'mrclam': 'mrclam',
    'lost': 'woods',
    'tb3': 'turtlebot3',
}


def parameter_file(name: str) -> Path:
    """Return a recording's own file, or else its robot's."""
    own = RECORDINGS / name / 'robot.yaml'
    robots = (robot for prefix, robot in _ROBOTS.items() if name.startswith(prefix))
    return own if own.exists() else ROOT / 'benchmarks' / 'robots' / f'{next(robots)}.yaml'


def settings_for(name: str, changes: Mapping[str, Any] | None = None) -> Settings:
    """Return a recording's settings, with its map if it has one."""
    survey = RECORDINGS / name / 'landmarks.csv'
    values = {'landmarks.map_file': str(survey)} if survey.exists() else {}
    return read_parameter_file(parameter_file(name)).settings({**values, **(changes or {})})


@cache
def messages(name: str) -> list[Message]:
    """Read a recording."""
    return list(Feed(Bag(RECORDINGS / name), Pipeline(settings_for(name))))


def start_pose(name: str) -> dict[str, float]:
    """Return the true pose at the first wheel message, as parameters."""
    truth = Track()
    for role, _, record in messages(name):
        if role == TRUTH:
            truth.append_truth(record)
    first = next(record.stamp for role, _, record in messages(name) if role == 'drive')
    pose = truth.at(np.zeros(1), first)[0, :3].tolist()
    pose[2] = math.remainder(pose[2], 2 * math.pi)
    return {
        f'initial_pose.{key}': value for key, value in zip(('x', 'y', 'yaw'), pose, strict=True)
    }


def replay(
    name: str,
    changes: Mapping[str, Any] | None = None,
    given: Iterable[Message] | None = None,
    links: bool = False,
) -> Run:
    """Run the localizer on a recording, or on an altered copy of its messages."""
    return Run(Pipeline(settings_for(name, changes)), links=links).play(given or messages(name))
