"""`kfloc tune` and `kfloc init` on the recordings."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.table import against, print_table
from kf_localization.offline.drafting.draft import draft_parameter_file
from kf_localization.offline.drafting.sheet import CHECK
from kf_localization.offline.replay.feed import TRUTH
from kf_localization.offline.scoring.track import Errors
from kf_localization.pipeline.parameter_file import FILL_IN, read_parameter_file
from support import RECORDINGS
from support.recordings import (
    FURTHER,
    fleet,
    fleet_run,
    further_run,
    messages,
    parameter_file,
    tuned_changes,
)

_TRUTH = '/ground_truth'
_POLIMI = ('polimi_mecanum_1', 'polimi_mecanum_2')
_LANDMARK_NOISES = ('range_sigma', 'range_sigma_fraction', 'bearing_sigma')


def _tuned(
    names: Sequence[str], truth: str | None = None, changes: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        return dict(tuned_changes(names, Path(folder), truth, changes)[0])


def _shown(errors: Errors, before: Errors | None = None) -> str:
    is_harmed = before is not None and (
        errors.rmse > 1.05 * before.rmse or errors.coverage < min(before.coverage, 0.8)
    )
    return f'{errors.rmse:.3g} ({100 * errors.coverage:.0f} %)' + ' MISSED' * is_harmed


def _fleet_row(name: str) -> Sequence[Any]:
    before, recorded = fleet_run(name)[1], messages(name)
    length, slowest = (recorded[-1][1] - recorded[0][1]) / 1e9, 0.0
    cells = []
    for truth in (None, _TRUTH)[: 1 + any(role == TRUTH for role, _, _ in recorded)]:
        start = time.monotonic()
        changes = _tuned([name], truth)
        slowest = max(slowest, (time.monotonic() - start) / length)
        cells.append(_shown(fleet_run(name, changes)[1], before) if changes else 'Unchanged')
    return (
        f'`{name}`',
        _shown(before),
        *[*cells, ''][:2],
        f'{slowest:.2f}' + ' MISSED' * (slowest > 1),
    )


def _cases() -> Iterator[Sequence[Any]]:
    def row(label: str, before: Errors, after: Errors, target: float) -> Sequence[Any]:
        return label, _shown(before), _shown(after), against(after.rmse, target)

    name = 'sim_warehouse'
    right = read_parameter_file(parameter_file(name)).values
    for factor, word in ((10, 'large'), (0.1, 'small')):
        wrong = {f'landmarks.{n}': factor * right[f'landmarks.{n}'] for n in _LANDMARK_NOISES}
        errors = (fleet_run(name, each)[1] for each in (wrong, _tuned([name], None, wrong)))
        yield row(f'`{name}`, noises ten times too {word}', *errors, 0.03)
    for names, target in (
        (_POLIMI, 0.16),
        (['optiodom_mecanum'], 0.08),
        (['optiodom_diff'], 0.12),
    ):
        changes = _tuned(names, _TRUTH)
        for name in names:
            errors = (fleet_run(name, each)[1] for each in ({}, changes))
            yield row(f'`{name}`, with truth', *errors, target)
    name = 'optiodom_tricycle'
    changes = _tuned([name], _TRUTH, FURTHER[name].changes)
    label = f'`{name}`, with truth: steering offset {changes["drive.steering_offset"]:.3f} rad'
    yield row(label, further_run(name)[1], further_run(name, changes)[1], 0.2)


def _draft_row(name: str) -> Sequence[Any]:
    with tempfile.TemporaryDirectory() as folder:
        draft_parameter_file(RECORDINGS / name, path := Path(folder, 'robot.yaml'))
        drafted, text = read_parameter_file(path).values, path.read_text()
    owners = {**read_parameter_file(parameter_file(name)).values}
    owners.update(FURTHER[name].changes if name in FURTHER else {})
    kinds = (each.get('drive.type', 'differential') for each in (drafted, owners))
    radii = (each.get('drive.wheel_radius', '') for each in (drafted, owners))
    sensors = ', '.join(drafted.get('sensors', ()))
    return f'`{name}`', *kinds, *radii, sensors, text.count(FILL_IN), text.count(CHECK)


def main() -> None:
    """Print the tables."""
    if not RECORDINGS.is_dir():
        print(f'Skipped: no recordings in {RECORDINGS}; set KF_RECORDINGS.')
        return
    with multiprocessing.Pool() as pool:
        head = ['Recording', 'Before', 'Tuned', 'Tuned with truth', "Time over the bag's"]
        print_table('Tuning the fleet: RMSE, m (inside)', head, pool.imap(_fleet_row, fleet()))
        names = sorted(
            path.parent.name
            for path in RECORDINGS.glob('*/*.yaml')
            if path.stem in ('owner', 'robot')
        )
        head = ['Recording', 'Drive', 'Really', 'Radius', 'Really', 'Sensors', FILL_IN, CHECK]
        print_table('Drafts', head, pool.imap(_draft_row, names))
    print_table('Tuning: RMSE, m (inside)', ['Case', 'Before', 'After', 'Target'], _cases())


if __name__ == '__main__':
    main()
