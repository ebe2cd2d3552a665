"""Runs the localizer on recordings and generated drives, and prints a verdict on each.

  real [NAME...]           the recordings that are on this computer
  mishaps [NAME...]        drives in which one thing goes wrong (seeds 1,3,5)
  setups [NAME...]         healthy robots that are set up in unusual ways (seed 1)
  sites [NAME...]          SLAM maps, doorways and radio beacons (seeds 1,3,5)
  robots [TRAIT=VALUE...]  healthy robots drawn at random (seeds 1-60)

With no part it runs all five. docs/results.md has the rules.
"""

import argparse
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import yaml

from benchmarks.scoreboard import drives, kfloc, real, robots
from benchmarks.scoreboard.generators.random_robots.traits import draw
from benchmarks.scoreboard.kfloc import Options
from benchmarks.scoreboard.scoring import UnscorableError
from benchmarks.scoreboard.totals import line_of, summary_of
from benchmarks.scoreboard.verdict import Verdict


class _Part(NamedTuple):
    title: str
    default_seeds: Sequence[int]


_PARTS = {
    'real': _Part('Real', ()),
    'mishaps': _Part('Mishaps', (1, 3, 5)),
    'setups': _Part('Set-ups', (1,)),
    'sites': _Part('Sites', (1, 3, 5)),
    'robots': _Part('Robots', range(1, 61)),
}


class _Job(NamedTuple):
    """One run, which can be sent to another process."""

    label: str
    judge: Callable[[], Verdict]

    def attempt(self) -> Verdict:
        """Run it. A crash of the product is a verdict like any other."""
        try:
            return self.judge()
        except UnscorableError as error:
            return Verdict(self.label, ['crash'], warnings=[str(error)])


def seeds_in(text: str) -> list[int]:
    """Return the seeds of a text such as '1,3,10-20'."""
    seeds: list[int] = []
    for span in text.split(','):
        first, dash, last = span.partition('-')
        if not dash:
            last = first
        if not (first.isdecimal() and last.isdecimal() and int(first) <= int(last)):
            raise argparse.ArgumentTypeError(f'{span!r} is neither a seed nor a span such as 1-60')
        seeds += range(int(first), int(last) + 1)
    return seeds


def _assignments(words: Iterable[str]) -> dict[str, str]:
    found = {}
    for word in words:
        name, equals, value = word.partition('=')
        if not (name and equals):
            raise ValueError(f'{word!r} is not of the form NAME=VALUE')
        found[name] = value
    return found


def traits_in(words: Iterable[str]) -> dict[str, object]:
    """Return the traits of words such as 'imu=six', and refuse one that no robot has."""
    traits = {name: yaml.safe_load(value) for name, value in _assignments(words).items()}
    draw(0, **traits)
    return traits


def _chosen(names: Sequence[str], known: Iterable[str], part: str) -> list[str]:
    known = list(known)
    unknown = [name for name in names if name not in known]
    if unknown:
        raise ValueError(f'{part} has no {", ".join(unknown)}; it has {", ".join(known)}')
    return list(names or known)


def _jobs(part: str, names: Sequence[str], seeds: Sequence[int], options: Options) -> list[_Job]:
    if part == 'real':
        present = filter(real.is_present, _chosen(names, real.FLEET, part))
        return [_Job(name, partial(real.judge, name, options)) for name in present]
    if part == 'robots':
        traits = traits_in(names)
        return [_Job(f'{seed:3}', partial(robots.judge, seed, traits, options)) for seed in seeds]
    scripts = drives.PARTS[part]
    return [
        _Job(f'{name}_{seed}', partial(drives.judge, scripts[name], seed, options))
        for name in _chosen(names, scripts, part)
        for seed in seeds
    ]


def _run(jobs: Sequence[_Job], processes: int) -> list[Verdict]:
    """Run the jobs side by side, and print their lines in order as they come."""
    verdicts = []
    with ProcessPoolExecutor(min(processes, len(jobs)) or 1) as pool:
        for verdict in pool.map(_Job.attempt, jobs):
            print(line_of(verdict), flush=True)
            verdicts.append(verdict)
    return verdicts


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog='python -m benchmarks.scoreboard',
        description=__doc__,
        epilog='KFLOC names another kfloc to run, and KF_CACHE a folder for the generated bags.',
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument('part', nargs='?', choices=_PARTS)
    parser.add_argument('names', nargs='*', help='recordings or drives; for robots, TRAIT=VALUE')
    parser.add_argument('--seeds', type=seeds_in, help='such as 1,3,5 or 1-60')
    parser.add_argument(
        '--set',
        action='append',
        default=[],
        metavar='NAME=VALUE',
        help='change a parameter in every run',
    )
    parser.add_argument('--keep', type=Path, metavar='FOLDER', help="keep each run's results")
    parser.add_argument(
        '--jobs', type=int, default=os.cpu_count() or 1, help='runs at once (default: one a core)'
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the chosen parts. A run that fails is a finding, so the exit code stays 0."""
    parser = _parser()
    chosen = parser.parse_intermixed_args(arguments)
    if chosen.jobs < 1:
        parser.error('--jobs must be at least 1')
    program, *_ = kfloc.command()
    if not shutil.which(program):
        parser.error(f'KFLOC is {program}, which cannot be run')

    for part in [chosen.part] if chosen.part else _PARTS:
        title, default_seeds = _PARTS[part]
        try:
            options = Options(_assignments(chosen.set), chosen.keep)
            jobs = _jobs(part, chosen.names, chosen.seeds or default_seeds, options)
        except ValueError as error:
            parser.error(str(error))
        verdicts = _run(jobs, chosen.jobs)
        if part == 'real':
            absent = [name for name in chosen.names or real.FLEET if not real.is_present(name)]
            if absent:
                print(real.absence(absent))
        print(summary_of(title, verdicts), flush=True)
