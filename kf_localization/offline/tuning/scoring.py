"""Scores parameter values on recorded drives, on as many cores as there are."""

import math
import multiprocessing
import os
import signal
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from kf_localization.configuration.files import ParameterFile
from kf_localization.estimator.timeline import Event
from kf_localization.filters.core import Array
from kf_localization.models.geodesy import Datum
from kf_localization.offline.feed import STATIC, TRUTH, Message
from kf_localization.offline.run import Run
from kf_localization.offline.track import Errors, compare, placed_like
from kf_localization.offline.truth import Truth, place_truth
from kf_localization.pipeline import Pipeline

FITTED_SHARE = 0.75
Values = Mapping[str, Any]
_KNEE = 12.0
"""Beyond this NIS the cost grows only logarithmically, so that outliers cannot steer the fit."""

_AS_GIVEN = {'calibration.noise': False, 'calibration.time_offset': False}
"""What is being fitted must not also be learned, or every value would score alike."""


class Drive(NamedTuple):
    """One bag's messages. The last quarter is never fitted."""

    messages: list[Message]
    truth_datum: Datum | None = None

    @property
    def fitted(self) -> list[Message]:
        """The part that the optimiser sees."""
        return self.messages[: int(FITTED_SHARE * len(self.messages))]


class Score(NamedTuple):
    """Negative log-likelihoods, up to constants."""

    cost: dict[str, float]
    """The mean for each source of innovations."""
    samples: dict[str, int]
    nis: dict[str, float]
    calibration: list[dict[str, dict[str, float]]]
    rmse: float | None
    remarks: list[str]
    """For each drive, how the truth was placed or why it was not; empty if there is no need."""

    def total(self, weights: Mapping[str, int]) -> float:
        """Sum with fixed weights, so that losing measurements gains nothing."""
        return sum(weight * self.cost.get(name, 100.0) for name, weight in weights.items())


def _robust_cost(nis: float, log_det: float) -> float:
    return (log_det + (nis if nis < _KNEE else _KNEE + 6 * math.log(nis / _KNEE))) / 2


def errors_against_truth(run: Run, truth: Truth) -> Errors | None:
    """Compare with the truth; without a map frame, from a shared start."""
    errors = truth.errors(run)
    if errors is None or run.pipeline.settings.has_map_frame or truth.method == 'start':
        return errors
    start = max(run.filtered.stamps[0], truth.track.stamps[0])
    return compare(run.filtered, placed_like(truth.track, run.filtered, start))


def score(config: ParameterFile, drives: Sequence[Drive], values: Values, held_out: bool) -> Score:
    """Run the filter, and score either the fitted parts or the held-out ones."""
    terms: dict[str, list[tuple[float, float, int]]] = defaultdict(list)
    calibration, squared_errors, remarks = [], [], []
    for drive in drives:
        pipeline = Pipeline(config.settings({**values, **_AS_GIVEN, 'max_output_rate': 2}))
        outcomes: list[Any] = []

        def keep(event: Event, outcomes: list[Any] = outcomes) -> None:
            outcomes += ((event.time, each) for each in event.outcomes if each.size)

        pipeline.on_final = keep
        run = Run(pipeline).play(drive.messages if held_out else drive.fitted)
        truth = place_truth(run, drive.truth_datum)
        remarks.append(truth.remark)
        if pipeline.snapshot is None:
            continue
        # A second's margin, as the split is by message count and the stamps lag it.
        start = _split_time(drive) + 1 if held_out else -math.inf
        for time, each in outcomes:
            if time >= start:
                terms[each.source].append((each.nis, each.log_det, each.size))
        calibration.append(pipeline.calibration())
        errors = errors_against_truth(run, truth)
        if errors and len((errors := errors.between(start)).times):
            squared_errors += (errors.distance**2).tolist()
            # Errors are alike for seconds on end, so only a sample now and then is new evidence.
            sparse = np.unique(errors.times // 2, return_index=True)[1]
            log_dets = np.linalg.slogdet(errors.covariance[sparse, :2, :2])[1]
            terms[TRUTH] += [
                (n, d, 2) for n, d in zip(errors.nees(2)[sparse], log_dets, strict=True)
            ]
    return Score(
        {
            name: float(np.mean([_robust_cost(*t[:2]) for t in rows]))
            for name, rows in terms.items()
        },
        {name: len(rows) for name, rows in terms.items()},
        {n: float(np.mean([min(nis / size, 25) for nis, _, size in r])) for n, r in terms.items()},
        calibration,
        math.sqrt(np.mean(squared_errors)) if squared_errors else None,
        remarks,
    )


def _split_time(drive: Drive) -> float:
    stamps = [record.stamp for role, _, record in drive.fitted if role == 'drive']
    stamps = stamps or [arrival for role, arrival, _ in drive.fitted if role != STATIC]
    return float((stamps[-1] - stamps[0]) * 1e-9) if stamps else 0.0


_shared: tuple[ParameterFile, Sequence[Drive]]


def _call(job: tuple[Callable[..., Any], tuple[Any, ...]]) -> Any:
    function, arguments = job
    return function(*_shared, *arguments)


class Workers:
    """Runs functions of (config, drives, ...) in processes that inherited the messages."""

    def __init__(self, pool: Any, bar: Any) -> None:
        self._pool, self._bar = pool, bar

    def stage(self, name: str) -> None:
        """Say what is being fitted."""
        self._bar.write(f'Fitting {name}...')

    def map(self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Run one job for each tuple of further arguments."""
        results = self._pool.map(_call, [(function, each) for each in arguments], 1)
        self._bar.update(len(arguments))
        return list(results)

    def scores(self, candidates: Sequence[Values], held_out: bool = False) -> list[Score]:
        """Score several sets of values."""
        return self.map(score, [(values, held_out) for values in candidates])

    def totals(self, candidates: Sequence[Values], weights: Mapping[str, int]) -> Array:
        """Return the total cost of each set of values."""
        return np.array([each.total(weights) for each in self.scores(candidates)])


def _leave_signals_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def workers(config: ParameterFile, drives: Sequence[Drive]) -> Iterator[Workers]:
    """Start the processes."""
    global _shared
    _shared = config, drives
    count = min(os.cpu_count() or 1, 8)
    with (
        multiprocessing.get_context('fork').Pool(count, _leave_signals_to_parent) as pool,
        tqdm(desc='Tuning', unit=' runs', leave=False, disable=None) as bar,
    ):
        yield Workers(pool, bar)
