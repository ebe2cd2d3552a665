"""The `kfloc` command. Each subcommand imports what it needs, so that start-up stays quick."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from kf_localization import __version__
from kf_localization.common.errors import InputError, one_line
from kf_localization.common.libraries import install_advice
from kf_localization.common.runtime import collect_garbage_seldom, limit_blas_threads

_BAG_HELP = 'a ROS 2 bag folder, or one .mcap, .db3 or ROS 1 .bag file'


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f'{self.prog}: {message} (see {self.prog} --help)\n')


def _replay(args: argparse.Namespace) -> None:
    from kf_localization.offline.replay.command import replay_bag
    from kf_localization.pipeline.parameter_file import read_with_changes

    config = read_with_changes(args.config, args.node, args.set)
    report = not args.no_report
    print(replay_bag(args.bag, config, args.out, args.truth, smooth=args.smooth, report=report))


def _init(args: argparse.Namespace) -> None:
    from kf_localization.offline.drafting.draft import draft_parameter_file

    print(draft_parameter_file(args.bag, args.out, args.force))


def _import(args: argparse.Namespace) -> None:
    from kf_localization.offline.importing.convert import import_parameter_files

    print(import_parameter_files(args.files, args.out, args.force))


def _tune(args: argparse.Namespace) -> None:
    from kf_localization.offline.tuning.tune import tune
    from kf_localization.pipeline.parameter_file import read_with_changes

    print(
        tune(args.bags, read_with_changes(args.config, args.node, args.set), args.out, args.truth)
    )


def _simulate(args: argparse.Namespace) -> None:
    from kf_localization.pipeline.parameter_file import parse_assignments
    from kf_localization.sim.bag import record_scenario
    from kf_localization.sim.scenario import load_scenario

    scenario = load_scenario(args.scenario, parse_assignments(args.set))
    record_scenario(scenario, args.out, args.duration)
    print(f'Wrote {args.out}')


def _demo(args: argparse.Namespace) -> None:
    from kf_localization.tools.demo import run_demo

    print(run_demo(args.scenario, args.out, args.seconds))


def _setup_tf(_: argparse.Namespace) -> None:
    from kf_localization.ros.generate_tf import generate_tf_messages

    print('Generated tf2_msgs.' if generate_tf_messages() else 'tf2_msgs is already there.')


def _seconds(text: str) -> float:
    if not 0 < float(text) < 1e7:
        raise argparse.ArgumentTypeError(f'{text} is not a positive number of seconds')
    return float(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog='kfloc', description='From a recorded drive to a localized robot.')
    parser.add_argument('--version', action='version', version=__version__)
    commands = parser.add_subparsers(required=True, metavar='COMMAND')

    def command(name: str, run: object, text: str, example: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=text, description=text, epilog=f'Example: kfloc {name} {example}'
        )
        added.set_defaults(run=run)
        return added

    init = command('init', _init, 'Draft a parameter file from a bag.', 'drive --out robot.yaml')
    init.add_argument('bag', type=Path, help=_BAG_HELP)

    text = "Convert robot_localization's parameter files into one of ours."
    convert = command('import', _import, text, 'ekf.yaml navsat.yaml --out robot.yaml')
    text = "the filters' and navsat_transform's parameters"
    convert.add_argument('files', type=Path, nargs='+', metavar='FILE', help=text)
    for each in (init, convert):
        each.add_argument('--out', type=Path, required=True, help='the parameter file to write')
        each.add_argument('--force', action='store_true', help='replace that file if it exists')

    text = 'Write what the filter learns from bags into the parameters, if that does no harm.'
    tune = command('tune', _tune, text, 'drive --config robot.yaml --out tuned.yaml')
    tune.add_argument('bags', type=Path, nargs='+', metavar='bag', help=_BAG_HELP)
    tune.add_argument('--out', type=Path, required=True, help='the parameter file to write')
    tune.add_argument('--truth', metavar='TOPIC', help='true poses to fit to as well')

    text = "Run the node's estimator over a bag; write trajectories, a summary and a report."
    replay = command('replay', _replay, text, 'drive --config robot.yaml --out result')
    replay.add_argument('bag', type=Path, help=_BAG_HELP)
    replay.add_argument('--out', type=Path, required=True, help='the folder to write into')
    replay.add_argument('--truth', metavar='TOPIC', help='true poses (default: ground_truth)')
    replay.add_argument('--smooth', action='store_true', help='add smoothed.csv, with hindsight')
    replay.add_argument('--no-report', action='store_true', help='skip report.html')
    for each in (tune, replay):
        each.add_argument('--config', type=Path, required=True, help="the node's parameter file")
        each.add_argument('--node', help="the node's full name, where the file serves several")

    simulate = command('simulate', _simulate, 'Write a simulated bag.', 'outdoor --out drive')
    simulate.add_argument(
        'scenario',
        help='outdoor, mishaps, lawn, warehouse, beacons, mapping, all_sensors, or a file',
    )
    simulate.add_argument('--out', type=Path, required=True, help='a new folder for the bag')
    simulate.add_argument('--duration', type=_seconds, default=120.0, help='seconds (default 120)')
    for each in (tune, replay, simulate):
        each.add_argument(
            '--set', action='append', default=[], metavar='NAME=VALUE', help='override a parameter'
        )

    text = 'Run the simulator and the localizer as two ROS processes, and plot the result.'
    demo = command('demo', _demo, text, '--scenario warehouse')
    demo.add_argument('--scenario', default='mishaps', help='as for simulate (default: mishaps)')
    demo.add_argument('--out', type=Path, default=Path('out/demo'), help='default: out/demo')
    demo.add_argument('--seconds', type=_seconds, default=30.0, help='wall time (default 30)')

    command('setup-tf', _setup_tf, 'Generate tf2_msgs, which the ROS wheels lack.', '')
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return the exit code."""
    limit_blas_threads()
    collect_garbage_seldom()
    args = _parser().parse_args(argv)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # Unwinds like Ctrl-C.
    try:
        args.run(args)
    except KeyboardInterrupt:
        print('kfloc: interrupted', file=sys.stderr)
        return 130
    except (ImportError, InputError, OSError) as error:
        cause = error.__cause__ if isinstance(error, InputError) else error
        text = install_advice(cause) if isinstance(cause, ImportError) else one_line(error)
        print(f'kfloc: {text}', file=sys.stderr)
        return 1
    except Exception as error:
        if os.environ.get('KFLOC_DEBUG'):
            raise
        print(f'kfloc: internal error, {error!r}; KFLOC_DEBUG=1 shows where', file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0
