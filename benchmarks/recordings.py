"""The recordings, each robot's parameters, and the ways in which cases alter them."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from kf_localization.configuration.files import read_parameter_file
from kf_localization.messages.records import SECOND
from kf_localization.models.sighting import mounted_position
from kf_localization.offline.bags import Bag
from kf_localization.offline.feed import TRUTH, Feed, Message
from kf_localization.offline.run import Run
from kf_localization.offline.track import Track
from kf_localization.parameters.schema import Settings
from kf_localization.pipeline import Pipeline
from kf_localization.site.map_file import read_map

ROOT = Path(__file__).resolve().parents[1]
RECORDINGS = Path(
    os.environ.get('KF_RECORDINGS', ROOT.parent / 'shared' / 'recordings')
).absolute()
WITHHELD = ((100, 140), (200, 240), (300, 340))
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


def without_withheld_fixes(name: str) -> tuple[list[Message], list[Message]]:
    """Split a recording into what the filter gets, and the fixes that it is scored on."""
    kept: list[Message] = []
    withheld: list[Message] = []
    start = messages(name)[0][1]
    for message in messages(name):
        time = (message[1] - start) / SECOND
        hidden = message[0] == 'gps' and any(a <= time < b for a, b in WITHHELD)
        (withheld if hidden else kept).append(message)
    return kept, withheld


def distance_to_fixes(track: Track, pipeline: Pipeline, fixes: list[Message]) -> float:
    """Return the RMS distance from a track to GPS fixes."""
    frame, origin = pipeline.georeference.frame, track.stamps[0]
    assert frame
    times = np.array([(fix.stamp - origin) / SECOND for _, _, fix in fixes])
    points = np.array([frame.to_local(fix.latitude, fix.longitude) for _, _, fix in fixes])
    return float(np.sqrt(np.mean(np.sum((track.at(times, origin)[:, :2] - points) ** 2, axis=1))))


def with_wrong_ids(name: str, share: float) -> Iterator[Message]:
    """Give some sightings the id of another landmark."""
    random, ids = Random(1), list(read_map(RECORDINGS / name / 'landmarks.csv'))

    def misread(identity: int) -> int:
        others = [other for other in ids if other != identity]
        return random.choice(others) if random.random() < share else identity

    for role, arrival, record in messages(name):
        if role == 'landmarks':
            record = [
                p._replace(points=[(misread(i), xyz) for i, xyz in p.points]) for p in record
            ]
        yield role, arrival, record


def without_ids(name: str, clutter: int) -> Iterator[Message]:
    """Remove the ids, and add false sightings to each message within 75 degrees and 6 m."""
    random = Random(1)

    def false_point() -> tuple[float, float, float]:
        ahead = (6 * math.sqrt(random.uniform(0.01, 1)), 0.0)
        return (*mounted_position((0.0, 0.0, random.uniform(-1.31, 1.31)), ahead)[0], 0.0)

    for role, arrival, record in messages(name):
        if role == 'landmarks' and record:
            points = [xyz for _, xyz in record[0].points] + [false_point() for _ in range(clutter)]
            random.shuffle(points)
            record = [record[0]._replace(points=[(None, xyz) for xyz in points])]
        yield role, arrival, record


def map_error(run: Run, survey: Path) -> tuple[float, int]:
    """Return the RMS landmark error after a rigid alignment, and how many landmarks it covers."""
    assert run.pipeline.snapshot.belief
    found, true = (
        run.pipeline.knowledge.landmarks.mapped(run.pipeline.snapshot.belief),
        read_map(survey),
    )
    a, b = (np.array([complex(*m[i][:2]) for i in found if i in true]) for m in (found, true))
    a, b = a - a.mean(), b - b.mean()
    turned = a * np.exp(1j * np.angle(np.vdot(a, b)))
    return float(np.sqrt(np.mean(np.abs(turned - b) ** 2))), len(a)
