"""Replays and tunes inside this process, for what `kfloc`'s files do not show."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from benchmarks.scoreboard.kfloc import owners_file
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.replay.feed import Feed, Message
from kf_localization.offline.replay.run import Run
from kf_localization.offline.tuning.tune import tune
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline

Changes = Mapping[str, Any]
"""Parameters by their dotted names, which override the owner's file."""


def pipeline_for(bag: Path, changes: Changes | None = None) -> Pipeline:
    """Return a new pipeline with the owner's file."""
    return Pipeline(read_parameter_file(owners_file(bag)).settings(changes))


@lru_cache(1)
def messages(bag: Path) -> list[Message]:
    """Return the messages that the owner's file asks for, and the truth."""
    return list(Feed(Bag(bag), pipeline_for(bag)))


def replay(
    bag: Path,
    changes: Changes | None = None,
    altered: Iterable[Message] | None = None,
    *,
    links: bool = False,
) -> Run:
    """Replay a bag, or `altered` messages in its place. The smoother needs the `links`."""
    return Run(pipeline_for(bag, changes), links=links).play(altered or messages(bag))


def tuned_changes(
    bags: Sequence[Path], folder: Path, truth: str | None = None, changes: Changes | None = None
) -> tuple[Changes, str]:
    """Return `changes` with what `kfloc tune` makes of the first bag's file, and its account."""
    changes = changes or {}
    owners = read_parameter_file(owners_file(bags[0]))
    given = owners._replace(values={**owners.values, **changes})
    account = tune(list(bags), given, folder / 'tuned.yaml', truth)
    found = {
        name: value
        for name, value in read_parameter_file(folder / 'tuned.yaml').values.items()
        # A file's path differs only because the tuned file lies elsewhere.
        if value != given.values.get(name) and not name.endswith('_file')
    }
    return {**changes, **found}, account
