"""The part `real`: recordings, each with its owner's file and the package's defaults."""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks import recordings
from benchmarks.scoreboard.bags import read_truth, start_pose, withhold_fixes
from benchmarks.scoreboard.kfloc import AS_OWNED, Options, Replay, owners_file, replay
from benchmarks.scoreboard.scoring import Score, compare, score_run
from benchmarks.scoreboard.verdict import (
    MOST_MISLED,
    Verdict,
    faults_in,
    read_limits,
    without_outages,
)

_HARM_FACTOR = 1.5
"""A run is harmed if its RMSE is over so many times the simple method's, beyond the floors."""
_HARM_FLOOR = 0.01
"""A difference that matters to no robot, m. The truth's own error is allowed on top of it."""


class Case(NamedTuple):
    """How a recording is run and judged: an entry of limits/fleet.json."""

    kind: str = 'real'
    """`real`, `simulated` with physics, or simulated on `slopes` with true heights."""
    skip: float | None = None
    """If given, the run gets no start pose, and so many seconds are left out of the score."""
    withhold: Sequence[Sequence[float]] = ()
    """Spans of seconds whose fixes are kept from the filter, and serve as the truth."""
    truth_sigma: float = 0.0
    """The truth's own error on each axis, m."""
    simple: float = math.inf
    """The RMSE that an owner would get otherwise, m, where that is known."""
    released: float | None = None
    """The RMSE at commit 347fcc0, m."""
    quiet: bool = False
    """Whether the robot is healthy, so that any warning is a false one."""


FLEET = {name: Case(**entry) for name, entry in read_limits('fleet').items()}


def is_present(name: str) -> bool:
    """Tell whether a recording is on this computer."""
    return (recordings.folder() / name).exists()


def absence(names: Sequence[str]) -> str:
    """Say which recordings are absent, and why they may be."""
    return (
        f'Left out, since they are not in {recordings.folder()}: {", ".join(names)}. '
        '`make recordings` fetches those of docs/recordings.md; the others have no converter '
        'here. KF_RECORDINGS names another folder.'
    )


def measure(bag: Path, options: Options = AS_OWNED) -> tuple[Replay, Score]:
    """Replay a recording and score it. One that is not of the fleet starts at its true pose."""
    case = FLEET.get(bag.name, Case())
    if case.withhold:
        with tempfile.TemporaryDirectory(prefix='kf-withheld-') as folder:
            copy = Path(folder, bag.name)
            fixes, antenna = withhold_fixes(bag, case.withhold, copy)
            run = replay(copy, options, config=owners_file(bag))
        begin = fixes['stamp'][0]
        return run, compare(
            run.trajectory, fixes, begin=begin, lever=antenna, truth_sigma=case.truth_sigma
        )

    truth = read_truth(bag)
    if case.skip is None:
        options = options._replace(settings={**start_pose(truth), **options.settings})
    run = replay(bag, options)
    return run, score_run(run.trajectory, truth, skip=case.skip or 0, truth_sigma=case.truth_sigma)


def judge(name: str, options: Options = AS_OWNED) -> Verdict:
    """Run one of the fleet. Its heading is not judged, since true headings are often poor."""
    case = FLEET[name]
    run, score = measure(recordings.folder() / name, options)
    warnings = without_outages(run.warnings)
    checks = {
        'misled': score.misled > MOST_MISLED,
        'harm': score.rmse > _HARM_FACTOR * case.simple + case.truth_sigma + _HARM_FLOOR,
        'warning': case.quiet and bool(warnings),
    }
    of_released = score.rmse / case.released if case.released else None
    return Verdict(name, faults_in(checks), score, warnings, of_released=of_released)
