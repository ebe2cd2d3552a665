"""The fleet and the mishaps, each with its owner's file unchanged and the package's defaults."""

import math
import multiprocessing
import statistics
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.table import against, print_table
from kf_localization.offline.heights import compare_heights
from kf_localization.offline.track import Errors
from support import RECORDINGS
from support.recordings import (
    AS_RECORDED,
    FURTHER,
    MISHAPS,
    as_recorded_run,
    fleet,
    fleet_run,
    further_run,
    mishap_run,
)


def _percent(share: float, is_met: bool, digits: int = 0) -> str:
    return f'{100 * share:.{digits}f} %' + ' MISSED' * (not is_met)


def _errors(name: str) -> Errors:
    errors: Errors = fleet_run(name)[1]
    return errors


def _fleet_row(name: str, errors: Errors) -> Sequence[Any]:
    rules = fleet()[name]
    return (
        *(f'`{name}`', rules['kind'], errors.rmse, against(errors.rmse, rules['target'])),
        _percent(errors.coverage, errors.coverage >= 0.85),
        _percent(errors.misled, errors.misled <= 0.02, 1),
        f'{errors.bloat:.1f}',
    )


def _mishap_row(name: str) -> Sequence[Any]:
    (run, errors), rules = mishap_run(name), MISHAPS[name]
    worst, found = float(errors.distance.max()), run.pipeline.health.warnings
    named = not rules.word or any(rules.word in text for text in found)
    return (
        *(f'`{name}`', worst, against(worst, rules.limit) if rules.limit else ''),
        _percent(errors.coverage, errors.coverage >= rules.inside),
        _percent(errors.misled, errors.misled <= 0.05, 1),
        ', '.join(text.split(':')[0] for text in found) + ' MISSED' * (not named),
    )


def _height_row(name: str) -> Sequence[Any]:
    run, _ = fleet_run(name, {'two_d_mode': False})
    errors = compare_heights(run.heights, run.true_heights, 30.0)
    z, *tilt = errors.rmse.tolist()
    return f'`{name}`', z, *map(math.degrees, tilt), ', '.join(f'{x:.1f}' for x in errors.nees)


def _further_row(name: str) -> Sequence[Any]:
    errors, rules = further_run(name)[1], FURTHER[name]
    return (
        *(f'`{name}`', rules.what, errors.rmse, against(errors.rmse, rules.target)),
        _percent(errors.coverage, errors.coverage >= 0.85),
        _percent(errors.misled, errors.misled <= 0.02, 1),
    )


def _as_recorded_row(name: str) -> Sequence[Any]:
    with tempfile.TemporaryDirectory() as folder:
        run, difference = as_recorded_run(name, Path(folder))
    return f'`{name}`', difference, against(difference, 0.4), len(run.pipeline.health.warnings)


def main() -> None:
    """Print the tables."""
    if not RECORDINGS.is_dir():
        print(f'Skipped: no recordings in {RECORDINGS}; set KF_RECORDINGS.', file=sys.stderr)
        return
    with multiprocessing.Pool() as pool:
        results = dict(zip(fleet(), pool.imap(_errors, fleet()), strict=True))
        head = ['Recording', 'Kind', 'RMSE, m', 'Target', 'Inside', 'Misled', 'Bloat']
        print_table('The fleet', head, (_fleet_row(*each) for each in results.items()))
        judged = list(results.values())
        inside = sum(errors.coverage >= 0.85 for errors in judged)
        bloat = statistics.median(errors.bloat for errors in judged)
        print(f'\nOf the {len(judged)} recordings, {inside} are at least 85 % inside')
        print(f'(target: nine in ten), and the median bloat is {bloat:.2f} (target: 1.8).')
        head = ['Recording', 'z, m', 'Roll, deg', 'Pitch, deg', 'Their NEES']
        slopes = [name for name, rules in fleet().items() if rules['kind'] == 'slopes']
        print_table('Height and tilt, RMS from 30 s', head, pool.imap(_height_row, slopes))
        head = ['Drive', 'Worst error, m', 'Limit', 'Inside', 'Misled', 'Warnings about']
        print_table('Mishaps', head, pool.imap(_mishap_row, MISHAPS))
        head = ['Recording', 'With', 'RMSE, m', 'Target', 'Inside', 'Misled']
        print_table('Further inputs and drives', head, pool.imap(_further_row, FURTHER))
        head = ['Bag', 'Difference, m + rad', 'Limit', 'Warnings']
        print_table('Bags as recorded', head, pool.imap(_as_recorded_row, AS_RECORDED))


if __name__ == '__main__':
    main()
