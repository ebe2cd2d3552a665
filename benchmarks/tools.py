"""`kfloc tune` and `kfloc init` on the recordings."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks import recordings
from benchmarks.data import bag_named, present
from benchmarks.further import FURTHER
from benchmarks.in_process import Changes, messages, tuned_changes
from benchmarks.scoreboard import real
from benchmarks.scoreboard.kfloc import Options, owners_file
from benchmarks.scoreboard.scoring import Score
from benchmarks.table import Row, against, marked, print_table
from kf_localization.messages.records import SECOND
from kf_localization.offline.drafting.draft import draft_parameter_file
from kf_localization.offline.drafting.sheet import CHECK
from kf_localization.offline.replay.feed import TRUTH
from kf_localization.pipeline.parameter_file import FILL_IN, read_parameter_file

_TRUTH_TOPIC = '/ground_truth'
_LANDMARK_NOISES = (
    'landmarks.range_sigma',
    'landmarks.range_sigma_fraction',
    'landmarks.bearing_sigma',
)
_WRONG_NOISE_TARGET = 0.03
"""The RMSE on `sim_warehouse` once its wrong noises are tuned, m."""
_GEOMETRY_TARGETS = {
    ('polimi_mecanum_1', 'polimi_mecanum_2'): 0.16,
    ('optiodom_mecanum',): 0.08,
    ('optiodom_diff',): 0.12,
    ('optiodom_tricycle',): 0.2,
}
"""The RMSE after tuning with truth, m. The recordings of one robot are tuned together."""
_HARM_FACTOR = 1.05
"""Tuning does harm if it makes the RMSE so many times larger."""
_LEAST_INSIDE = 0.8
"""It also does harm if it takes the share inside the ellipse below this."""


def _score(name: str, changes: Changes) -> Score:
    _, score = real.measure(bag_named(name), Options(changes))
    return score


def _tuned(
    names: Sequence[str], truth: str | None = None, changes: Changes | None = None
) -> Changes:
    with tempfile.TemporaryDirectory() as folder:
        tuned, _ = tuned_changes([bag_named(name) for name in names], Path(folder), truth, changes)
    return tuned


def _cell(score: Score) -> str:
    return f'{score.rmse:.3g} ({100 * score.coverage:.0f} %)'


def _cell_after_tuning(name: str, changes: Changes, before: Score) -> str:
    if not changes:
        return 'Unchanged'
    after = _score(name, changes)
    is_as_close = after.rmse <= _HARM_FACTOR * before.rmse
    is_as_honest = after.coverage >= min(before.coverage, _LEAST_INSIDE)
    return marked(_cell(after), is_as_close and is_as_honest)


def _fleet_row(name: str) -> Row:
    """Tune without the truth, and with it if there is one. Neither may outlast the bag."""
    before = _score(name, {})
    recorded = messages(bag_named(name))
    arrivals = [arrival for _, arrival, _ in recorded]
    has_truth = any(role == TRUTH for role, _, _ in recorded)
    cells = {None: '', _TRUTH_TOPIC: ''}
    longest = 0.0
    for truth in (None, _TRUTH_TOPIC) if has_truth else (None,):
        start = time.monotonic()
        changes = _tuned([name], truth)
        longest = max(longest, time.monotonic() - start)
        cells[truth] = _cell_after_tuning(name, changes, before)
    share = longest / ((arrivals[-1] - arrivals[0]) / SECOND)
    return f'`{name}`', _cell(before), *cells.values(), marked(f'{share:.2f}', share <= 1)


def _case_row(label: str, name: str, given: Changes, tuned: Changes, target: float) -> Row:
    before = _score(name, given)
    after = _score(name, tuned)
    return f'`{name}`, {label}', _cell(before), _cell(after), against(after.rmse, target)


def _wrong_noise_rows() -> Iterator[Row]:
    name = 'sim_warehouse'
    right = read_parameter_file(owners_file(bag_named(name))).values
    for factor, word in ((10, 'large'), (0.1, 'small')):
        wrong = {noise: factor * right[noise] for noise in _LANDMARK_NOISES}
        tuned = _tuned([name], changes=wrong)
        yield _case_row(f'noises ten times too {word}', name, wrong, tuned, _WRONG_NOISE_TARGET)


def _geometry_rows(available: Sequence[str]) -> Iterator[Row]:
    for names, target in _GEOMETRY_TARGETS.items():
        if not all(name in available for name in names):
            continue
        given = FURTHER[names[0]].changes if names[0] in FURTHER else {}
        tuned = _tuned(names, _TRUTH_TOPIC, given)
        label = 'with truth'
        if 'drive.steering_offset' in tuned:
            label += f': steering offset {tuned["drive.steering_offset"]:.3f} rad'
        for name in names:
            yield _case_row(label, name, given, tuned, target)


def _draft_row(name: str) -> Row:
    """Set what `kfloc init` drafts beside what the owner knows."""
    bag = bag_named(name)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, 'robot.yaml')
        draft_parameter_file(bag, path)
        drafted = read_parameter_file(path).values
        text = path.read_text()
    owners = dict(read_parameter_file(owners_file(bag)).values)
    if name in FURTHER:
        owners.update(FURTHER[name].changes)
    kinds = [each.get('drive.type', 'differential') for each in (drafted, owners)]
    radii = [each.get('drive.wheel_radius', '') for each in (drafted, owners)]
    sensors = ', '.join(drafted.get('sensors', ()))
    return f'`{name}`', *kinds, *radii, sensors, text.count(FILL_IN), text.count(CHECK)


def main() -> None:
    """Print the tables, of those recordings that are on this computer."""
    head = ['Case', 'Before', 'After', 'Target']
    print_table('Tuning wrong noises: RMSE, m (inside)', head, _wrong_noise_rows())
    available = present(name for names in _GEOMETRY_TARGETS for name in names)
    print_table('Tuning the geometry: RMSE, m (inside)', head, _geometry_rows(available))

    with multiprocessing.Pool() as pool:
        head = ['Recording', 'Before', 'Tuned', 'Tuned with truth', "Time over the bag's"]
        rows = pool.imap(_fleet_row, present(real.FLEET))
        print_table('Tuning the fleet: RMSE, m (inside)', head, rows)

        owned = sorted(path.parent.name for path in recordings.folder().glob('*/owner.yaml'))
        head = ['Recording', 'Drive', 'Really', 'Radius', 'Really', 'Sensors', FILL_IN, CHECK]
        rows = pool.imap(_draft_row, [*owned, 'sim_field', 'sim_rtk', 'sim_warehouse'])
        print_table('Drafts', head, rows)


if __name__ == '__main__':
    main()
