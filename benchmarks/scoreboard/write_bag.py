"""Writes one generated drive as a bag with its truth and owner.yaml, to look at a failure."""

import argparse
import inspect
from collections.abc import Sequence
from pathlib import Path

from benchmarks.scoreboard.command import traits_in
from benchmarks.scoreboard.drives import PARTS
from benchmarks.scoreboard.generators import long_drives, mishaps
from benchmarks.scoreboard.generators.random_robots.build import build
from benchmarks.scoreboard.generators.random_robots.traits import draw

_UNSCORED = (
    mishaps.clock_steps_back,
    mishaps.clock_counts_from_boot,
    long_drives.sim_field,
    long_drives.sim_rtk,
    long_drives.sim_warehouse,
)


def main(arguments: Sequence[str] | None = None) -> None:
    """Write the bag, and print what it is of."""
    scored = [script.generator for scripts in PARTS.values() for script in scripts.values()]
    generators = {generator.__name__: generator for generator in (*scored, *_UNSCORED)}
    parser = argparse.ArgumentParser('python -m benchmarks.scoreboard.write_bag', None, __doc__)
    parser.add_argument(
        'name', choices=['robot', *generators], metavar='NAME', help="a drive's name, or robot"
    )
    parser.add_argument('seed', type=int)
    parser.add_argument('out', type=Path, help='a new folder')
    parser.add_argument('traits', nargs='*', help='for a robot: TRAIT=VALUE')
    chosen = parser.parse_args(arguments)
    if chosen.out.exists():
        parser.error(f'{chosen.out} exists already')
    if chosen.seed < 0:
        parser.error('a seed cannot be negative')

    if chosen.name == 'robot':
        try:
            robot = draw(chosen.seed, **traits_in(chosen.traits))
        except ValueError as error:
            parser.error(str(error))
        build(robot).write(chosen.out)
        print(robot)
    elif chosen.traits:
        parser.error('only a robot has traits')
    else:
        generator = generators[chosen.name]
        generator(chosen.seed).write(chosen.out)
        print(inspect.getdoc(generator))


if __name__ == '__main__':
    main()
