"""Runs the filter over the bags with some parameter values, and scores the result."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kf_localization.estimator.calibration import Report
from kf_localization.estimator.timeline import Event
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.replay.feed import TRUTH, Feed, Message, with_progress
from kf_localization.offline.replay.run import Run
from kf_localization.offline.scoring.track import Errors, compare, placed_like
from kf_localization.offline.scoring.truth import Truth, place_truth
from kf_localization.pipeline.parameter_file import ParameterFile
from kf_localization.pipeline.pipeline import Pipeline

FITTED_SHARE = 0.75
"""Constants are fitted to this first part of each bag. The rest is held out, to judge them."""
OUTPUT_RATE = 10
"""The estimates that a trial asks for, Hz. One for each of the filter's steps is enough."""
_KNEE = 12.0
"""Beyond this NIS the cost grows only logarithmically, so that outliers cannot rule it."""
_TAIL_WEIGHT = 6.0
"""The factor on that logarithm: half of `_KNEE`, so that the cost's slope halves there."""
_LARGEST_NIS = 25.0
"""An outlier adds no more than this, five sigmas on each axis, to the mean NIS that is shown."""


class Material(NamedTuple):
    """What is tuned, and on what."""

    config: ParameterFile
    bags: Sequence[Bag]
    truth: str | None


@dataclass
class Tally:
    """Sums over one source's innovations."""

    count: int = 0
    cost: float = 0.0
    """The negative log-likelihood, up to a constant."""
    nis: float = 0.0
    """The sum of the NIS per axis."""

    def add(self, nis: float, log_det: float, size: int) -> None:
        """Take an innovation of `size` axes. Its Gaussian cost is (log det S + NIS) / 2."""
        robust_nis = nis if nis < _KNEE else _KNEE + _TAIL_WEIGHT * math.log(nis / _KNEE)
        self.count += 1
        self.cost += (log_det + robust_nis) / 2
        self.nis += min(nis / size, _LARGEST_NIS)


@dataclass
class Part:
    """The score of a part of each bag."""

    tallies: dict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    errors: list[Errors] = field(default_factory=list)

    @property
    def pooled(self) -> Errors | None:
        """The errors of all bags together."""
        parts = [(e.times, e.error, e.covariance) for e in self.errors if len(e.times)]
        if not parts:
            return None
        times, error, covariance = map(np.concatenate, zip(*parts, strict=True))
        return Errors(times, error, covariance)


@dataclass
class Trial:
    """The filter's runs with one set of values."""

    whole: Part = field(default_factory=Part)
    held_out: Part = field(default_factory=Part)
    """The last quarter of each bag, to which no constant is fitted."""
    calibration: list[Report] = field(default_factory=list)
    """For each bag, as it stood before the held-out part."""
    remarks: list[str] = field(default_factory=list)
    """For each bag, how the truth was placed or why it was not; empty if there is no need."""
    warnings: list[str] = field(default_factory=list)


def run_trial(material: Material, values: Mapping[str, Any], label: str) -> Trial:
    """Run the node's own estimator, with all its learning on."""
    trial = Trial()
    for bag in material.bags:
        pipeline = Pipeline(material.config.settings({**values, 'max_output_rate': OUTPUT_RATE}))
        _run_one(trial, pipeline, bag, material, label)
    return trial


def _run_one(trial: Trial, pipeline: Pipeline, bag: Bag, material: Material, label: str) -> None:
    """Run over one bag, and add its scores to the trial."""
    feed = Feed(bag, pipeline, material.config.namespace, material.truth)
    run = Run(pipeline, bounded=True)
    # The first input's messages are counted, to find where the held-out part begins.
    counted_input, counted_topic = next(iter(pipeline.topics.items()))
    split_time = math.inf

    def note(event: Event) -> None:
        parts = (trial.whole, trial.held_out) if event.time > split_time else (trial.whole,)
        for outcome in event.outcomes:
            if outcome.size:
                for part in parts:
                    part.tallies[outcome.source].add(outcome.nis, outcome.log_det, outcome.size)

    def messages() -> Iterator[Message]:
        nonlocal split_time
        until_split = math.ceil(FITTED_SHARE * bag.count([counted_topic]))
        for message in with_progress(feed, label):
            role, _, _ = message
            if material.truth or role != TRUTH:
                yield message
            if role == counted_input:
                until_split -= 1
                if until_split == 0 and pipeline.localizer:
                    split_time = pipeline.localizer.time
                    trial.calibration.append(pipeline.calibration())

    pipeline.supervisor.on_final = note
    run.play(messages())
    truth = place_truth(run, feed.truth_datum() if material.truth else None)
    trial.remarks.append(truth.remark)
    trial.warnings += bag.warnings + pipeline.health.warnings
    if errors := _errors(run, truth):
        trial.whole.errors.append(errors)
        trial.held_out.errors.append(errors.between(split_time - run.times[0]))


def _errors(run: Run, truth: Truth) -> Errors | None:
    """Compare with the truth; without a map frame, from a shared start."""
    errors = truth.errors(run)
    if errors is None or run.pipeline.settings.has_map_frame or truth.method == 'start':
        return errors
    start = max(run.filtered.stamps[0], truth.track.stamps[0])
    return compare(run.filtered, placed_like(truth.track, run.filtered, start))
