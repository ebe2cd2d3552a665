"""`kfloc tune` on the recordings."""

import contextlib
import io
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.table import against, print_table
from kf_localization.configuration.files import ParameterFile, read_parameter_file
from kf_localization.offline.run import Run
from kf_localization.offline.tuning.tune import tune
from kf_localization.pipeline import Pipeline
from support import RECORDINGS
from support.recordings import messages, parameter_file, start_pose

_POLIMI = ('polimi_mecanum_1', 'polimi_mecanum_2')
_LANDMARK_NOISES = ('range_sigma', 'range_sigma_fraction', 'bearing_sigma')


def _tuned(
    names: Sequence[str], changes: Mapping[str, Any], truth: str | None = None
) -> tuple[ParameterFile, ParameterFile]:
    given = read_parameter_file(parameter_file(names[0]))
    given = given._replace(values={**given.values, **changes})
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        tune([RECORDINGS / name for name in names], given, Path(folder) / 'tuned.yaml', truth)
        tuned = read_parameter_file(Path(folder) / 'tuned.yaml')
        paths = {'landmarks.map_file': given.values.get('landmarks.map_file')}
    return given, given._replace(values={**tuned.values, **{k: v for k, v in paths.items() if v}})


def _rmse(name: str, config: ParameterFile) -> float:
    return (
        Run(Pipeline(config.settings(start_pose(messages(name)))))
        .play(messages(name))
        .errors()
        .rmse
    )


def _rows() -> Iterator[Sequence[Any]]:
    right = read_parameter_file(parameter_file('sim_warehouse')).values
    for factor, word in ((10, 'large'), (0.1, 'small')):
        wrong = {f'landmarks.{n}': factor * right[f'landmarks.{n}'] for n in _LANDMARK_NOISES}
        before, after = (_rmse('sim_warehouse', c) for c in _tuned(['sim_warehouse'], wrong))
        yield (
            f'`sim_warehouse`, noises ten times too {word}: RMSE, m',
            before,
            after,
            against(after, 0.03),
        )
    configs = _tuned(_POLIMI, {}, '/ground_truth')
    for name in _POLIMI:
        before, after = (_rmse(name, config) for config in configs)
        yield (
            f'`{name}`, nominal geometry, both runs with truth: RMSE, m',
            before,
            after,
            against(after, 0.16),
        )
    start = time.monotonic()
    _tuned(['sim_field'], {})
    seconds = time.monotonic() - start
    yield '`sim_field`, 300 s long: seconds to tune', '', seconds, against(seconds, 300)


def main() -> None:
    """Print the table."""
    if RECORDINGS.is_dir():
        print_table('Tuning', ['Case', 'Before', 'After', 'Target'], _rows())
    else:
        print(f'Skipped: no recordings in {RECORDINGS}; set KF_RECORDINGS.')


if __name__ == '__main__':
    main()
