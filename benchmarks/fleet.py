"""The fleet and the mishaps, each with its owner's file unchanged and the package's defaults."""

import math
import multiprocessing
import statistics
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.table import against, print_table
from kf_localization.offline.scoring.heights import compare_heights
from kf_localization.offline.scoring.track import Errors
from support import RECORDINGS
from support.recordings import (
    AS_RECORDED,
    FURTHER,
    MISHAPS,
    as_recorded_run,
    faults_of,
    fleet,
    fleet_run,
    further_run,
    mishap_run,
)


def _percent(share: float, is_met: bool, digits: int = 0) -> str:
    return f'{100 * share:.{digits}f} %' + ' MISSED' * (not is_met)


class _Result(NamedTuple):
    name: str
    errors: Errors
    faults: list[str]

    def row(self, figure: float) -> Sequence[Any]:
        errors = self.errors
        shares = f'{errors.coverage:.0%}', f'{errors.misled:.1%}'
        return f'`{self.name}`', figure, *shares, f'{errors.bloat:.1f}', ', '.join(self.faults)


def _recording(name: str) -> _Result:
    run, errors = fleet_run(name)
    return _Result(name, errors, faults_of(name, run, errors))


def _mishap(name: str) -> _Result:
    (run, errors), rules = mishap_run(name), MISHAPS[name]
    faults = {
        'misled': errors.misled > 0.05,
        'too far off': errors.distance.max() > (rules.limit or math.inf),
        'too seldom inside': errors.coverage < rules.inside,
        'unnamed': rules.word not in ' '.join(run.pipeline.health.warnings),
    }
    return _Result(name, errors, [word for word, holds in faults.items() if holds])


def _print_totals(results: Sequence[_Result]) -> None:
    faults = Counter(fault for each in results for fault in each.faults)
    totals = [
        f'{sum(not each.faults for each in results)} of {len(results)} pass',
        *(f'{count} {fault}' for fault, count in faults.items()),
        f'{sum(each.errors.coverage >= 0.85 for each in results)} are at least 85 % inside',
        f'median bloat {statistics.median(each.errors.bloat for each in results):.2f}',
    ]
    print(f'\nTotals: {"; ".join(totals)}.')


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
        judged = ['Inside', 'Misled', 'Bloat', 'Fails for']
        results = pool.map(_recording, fleet(), 1)
        rows = (each.row(each.errors.rmse) for each in results)
        print_table('The fleet', ['Recording', 'RMSE, m', *judged], rows)
        _print_totals(results)
        ratio = statistics.geometric_mean(
            each.errors.rmse / fleet()[each.name]['released'] for each in results
        )
        print(f"The RMSE is {ratio:.2f} of the last release's, as a geometric mean.")
        results = pool.map(_mishap, MISHAPS, 1)
        rows = (each.row(float(each.errors.distance.max())) for each in results)
        print_table('Mishaps', ['Drive', 'Worst error, m', *judged], rows)
        _print_totals(results)
        head = ['Recording', 'z, m', 'Roll, deg', 'Pitch, deg', 'Their NEES']
        slopes = [name for name, rules in fleet().items() if rules['kind'] == 'slopes']
        print_table('Height and tilt, RMS from 30 s', head, pool.imap(_height_row, slopes))
        head = ['Recording', 'With', 'RMSE, m', 'Target', 'Inside', 'Misled']
        print_table('Further inputs and drives', head, pool.imap(_further_row, FURTHER))
        head = ['Bag', 'Difference, m + rad', 'Limit', 'Warnings']
        print_table('Bags as recorded', head, pool.imap(_as_recorded_row, AS_RECORDED))


if __name__ == '__main__':
    main()
