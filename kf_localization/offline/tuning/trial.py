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
OUTPUT_RATE = 10
_KNEE = 12.0
"""Beyond this NIS the cost grows only logarithmically, so that outliers cannot rule it."""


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

    def add(self, nis: float, log_det: float, size: int) -> None:
        """Take one innovation."""
        self.count += 1
        self.cost += (log_det + (nis if nis < _KNEE else _KNEE + 6 * math.log(nis / _KNEE))) / 2
        self.nis += min(nis / size, 25.0)


@dataclass
class Part:
    """The score of a part of each bag."""

    tallies: dict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    errors: list[Errors] = field(default_factory=list)

    @property
    def pooled(self) -> Errors | None:
        """The errors of all bags together."""
        if not (parts := [each[:3] for each in self.errors if len(each.times)]):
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
    feed, run = (
        Feed(bag, pipeline, material.config.namespace, material.truth),
        Run(pipeline, bounded=True),
    )
    counted, topic = next(iter(pipeline.topics.items()))
    split_time = math.inf

    def note(event: Event) -> None:
        for each in event.outcomes:
            parts = (trial.whole, trial.held_out) if event.time > split_time else (trial.whole,)
            for part in parts if each.size else ():
                part.tallies[each.source].add(each.nis, each.log_det, each.size)

    def messages() -> Iterator[Message]:
        nonlocal split_time
        left = math.ceil(FITTED_SHARE * bag.count([topic]))
        for message in with_progress(feed, label):
            if material.truth or message[0] != TRUTH:
                yield message
            if message[0] == counted and not (left := left - 1) and pipeline.localizer:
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
