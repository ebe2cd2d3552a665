"""The ways in which cases alter a recording's sightings, and the score of a map."""

import cmath
import math
from collections.abc import Iterator
from pathlib import Path
from random import Random

import numpy as np

from benchmarks.in_process import messages
from benchmarks.scoreboard.arrays import rms
from kf_localization.offline.replay.feed import Message
from kf_localization.offline.replay.run import Run
from kf_localization.site.map_file import read_map

_CAMERA_REACH = 6.0
"""How far the camera of `sim_warehouse` sees, m."""
_CAMERA_VIEW = 1.31
"""How far it sees to each side, rad."""


def with_wrong_ids(bag: Path, share: float) -> Iterator[Message]:
    """Give a share of the sightings the id of another landmark."""
    random = Random(1)
    ids = list(read_map(bag / 'landmarks.csv'))

    def misread(identity: int) -> int:
        others = [other for other in ids if other != identity]
        return random.choice(others) if random.random() < share else identity

    for role, arrival, record in messages(bag):
        if role == 'landmarks':
            record = [
                scan._replace(points=[(misread(identity), xyz) for identity, xyz in scan.points])
                for scan in record
            ]
        yield role, arrival, record


def without_ids(bag: Path, clutter: int) -> Iterator[Message]:
    """Remove the ids, and add so many false sightings to each message."""
    random = Random(1)

    def false_point() -> tuple[float, float, float]:
        distance = _CAMERA_REACH * math.sqrt(random.uniform(0.01, 1))  # Even over the area.
        point = cmath.rect(distance, random.uniform(-_CAMERA_VIEW, _CAMERA_VIEW))
        return point.real, point.imag, 0.0

    for role, arrival, record in messages(bag):
        if role == 'landmarks' and record:
            scan = record[0]
            points = [xyz for _, xyz in scan.points] + [false_point() for _ in range(clutter)]
            random.shuffle(points)
            record = [scan._replace(points=[(None, xyz) for xyz in points])]
        yield role, arrival, record


def map_error(run: Run, survey: Path) -> tuple[float, int]:
    """Return the RMS landmark error after a rigid alignment, and how many landmarks it covers.

    With the centred points as complex numbers, the least-squares turn is arg(sum(conj(a) b)).
    """
    belief = run.pipeline.snapshot.belief
    assert belief
    mapped = run.pipeline.knowledge.landmarks.mapped(belief)
    surveyed = read_map(survey)
    ids = [identity for identity in mapped if identity in surveyed]
    found = np.array([complex(*mapped[identity][:2]) for identity in ids])
    true = np.array([complex(*surveyed[identity][:2]) for identity in ids])
    found -= found.mean()
    true -= true.mean()
    aligned = found * np.exp(1j * np.angle(np.vdot(found, true)))
    return rms(abs(aligned - true)), len(ids)
