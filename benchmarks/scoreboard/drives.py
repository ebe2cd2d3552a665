"""The parts `mishaps`, `setups` and `sites`: scripted drives, each with limits of its own."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from benchmarks.scoreboard.arrays import Table, rms
from benchmarks.scoreboard.bags import read_truth
from benchmarks.scoreboard.cache import Generator, bag_of
from benchmarks.scoreboard.generators import mishaps, setups, sites
from benchmarks.scoreboard.kfloc import AS_OWNED, Options, owners_file, replay
from benchmarks.scoreboard.scoring import after, score_heading, score_run
from benchmarks.scoreboard.verdict import MOST_HEADING_BEYOND, Verdict, faults_in, read_limits

SETTLING_TIME = 30.0
"""A drive is scored from this second on, unless its limits say otherwise."""
_LONGEST_GAP = 0.25
"""The longest pause in the output that a controller is taken to bear, s."""
_TWIN_FACTOR = 1.5
"""Where the error depends on the seed, so many times the healthy drive's worst will do."""
_PLAIN_GPS_DRIVES = ('fix_repeats', 'velocity_north_west')
"""The drives whose `worst` limit is near to what plain GPS may be off by itself."""


class Limits(NamedTuple):
    """What is asked of a drive: an entry in a file of limits/."""

    scored_from: float = SETTLING_TIME
    """The second from which it is scored. The files call this `from`."""
    worst: float = math.inf
    """The largest error of the position, m."""
    inside: float = 0.0
    """The least share of the time inside the 95 % ellipse."""
    misled: float = 0.05
    """The largest share of the time beyond five sigma. A fault takes a moment to be seen."""
    stated: float = math.inf
    """The largest usual stated error, m, so that a huge ellipse is no way out."""
    speed: float = math.inf
    """The largest RMS error of the published speed, m/s."""
    jump: float = 0.15
    """The longest step of `odom`, m. No robot here goes as far between two estimates."""
    quiet: bool = False
    """Whether the robot is healthy, so that any warning is a false one."""
    most: int = 2
    """The most warnings, unless it is `quiet`."""
    names: str = ''
    """A word that some warning must have."""
    never: str = ''
    """A word that no warning may have, since it would blame the wrong thing."""


class Script(NamedTuple):
    """A scripted drive."""

    generator: Generator
    limits: Limits


def _limits(entry: dict[str, Any]) -> Limits:
    return Limits(**{'scored_from' if key == 'from' else key: entry[key] for key in entry})


PARTS = {
    part: {
        name: Script(getattr(module, name), _limits(entry))
        for name, entry in read_limits(part).items()
    }
    for part, module in (('mishaps', mishaps), ('setups', setups), ('sites', sites))
}
"""The drives of each part, by name."""


def _healthy_twin(generator: Generator, bag: Path) -> Generator | None:
    """Return the healthy drive to compare with, where no exact sensor bounds the error."""
    parameters = yaml.safe_load(owners_file(bag).read_text())['/**']['ros__parameters']
    sensors = set(parameters['sensors'])
    if sensors & {'landmarks', 'ranges', 'pose'}:
        return None
    if 'gps' not in sensors:
        return mishaps.clean_wheels
    return mishaps.clean_gps if generator.__name__ in _PLAIN_GPS_DRIVES else None


def _worst_error(bag: Path, options: Options) -> float:
    run = replay(bag, options._replace(keep=None))
    return score_run(run.trajectory, read_truth(bag), skip=SETTLING_TIME).worst


def speed_error(odom: Table, truth: Table) -> float:
    """Return the RMS error of the published speed, m/s, for a robot that drives forwards."""
    true_speeds = np.hypot(*(np.gradient(truth[axis], truth['stamp']) for axis in ('x', 'y')))
    return rms(odom['vx'] - np.interp(odom['stamp'], truth['stamp'], true_speeds))


def judge(script: Script, seed: int, options: Options = AS_OWNED) -> Verdict:
    """Run one seed of a drive."""
    generator, limits = script
    bag = bag_of(generator, seed)
    truth = read_truth(bag)
    run = replay(bag, options)
    score = score_run(run.trajectory, truth, skip=limits.scored_from)
    heading = score_heading(run.trajectory, after(truth, limits.scored_from))

    is_too_far_off = score.worst > limits.worst
    twin = _healthy_twin(generator, bag)
    if is_too_far_off and twin:
        is_too_far_off = score.worst > _TWIN_FACTOR * _worst_error(bag_of(twin, seed), options)

    said = ' '.join(run.warnings)
    warns_too_much = len(run.warnings) > (0 if limits.quiet else limits.most)
    blames_wrongly = bool(limits.never) and limits.never in said
    odom_steps = np.hypot(np.diff(run.odom['x']), np.diff(run.odom['y']))
    checks = {
        'misled': score.misled > limits.misled,
        'heading': heading.beyond > max(MOST_HEADING_BEYOND, limits.misled),
        'twist': limits.speed < math.inf and speed_error(run.odom, truth) > limits.speed,
        'worst': is_too_far_off,
        'inside': score.coverage < limits.inside,
        'stated': score.stated > limits.stated,
        'gap': np.diff(run.odom['stamp']).max() > _LONGEST_GAP,
        'jump': odom_steps.max() > limits.jump,
        'unnamed': limits.names not in said,
        'warning': warns_too_much or blames_wrongly,
    }
    return Verdict(bag.name, faults_in(checks), score, run.warnings, heading.bloat)
