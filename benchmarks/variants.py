"""The ways in which cases alter a recording, and the score of a map."""

import math
from collections.abc import Iterator
from pathlib import Path
from random import Random

import numpy as np

from kf_localization.models.sighting import mounted_position
from kf_localization.offline.replay.feed import Message
from kf_localization.offline.replay.run import Run
from kf_localization.site.map_file import read_map
from support import RECORDINGS
from support.recordings import messages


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
