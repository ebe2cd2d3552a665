"""Routes a bag's topics to a pipeline's inputs, as the node's subscriptions would."""

import sys
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, TypeVar

from kf_localization.common.errors import InputError
from kf_localization.health import causes
from kf_localization.messages import records
from kf_localization.messages.clocks.timebase import CLOCK_STEP
from kf_localization.messages.validity import is_plausible
from kf_localization.models.geodesy import Datum
from kf_localization.offline.bags.bag import Bag
from kf_localization.parameters.schema import DRIVE
from kf_localization.pipeline.pipeline import Pipeline

TRUTH_TYPES = (records.ODOMETRY, records.POSE_STAMPED, records.POSE_WITH_COVARIANCE)
Message = tuple[str, int, Any]
"""An input's name or one of the roles below, the arrival time in ns, and a record."""
_T = TypeVar('_T')
STATIC = '/static'
"""The role of `/tf_static`."""
INITIAL_POSE = '/initialpose'
"""The role of a pose that is given on `initialpose`, as by RViz."""
SET_POSE = '/set_pose'
"""The role of a pose that is given on `set_pose`."""
TRUTH = '/truth'
"""The role of the true poses, which never reach the filter."""
MOVING = '/moving'
"""The role of `/tf`, for sensors on moving joints."""
_BATCH = 500
"""Reading in batches keeps the reader's and the filter's code from evicting each other."""
_LONGEST_SILENCE = 3600 * records.SECOND
"""A longer pause in a bag is a clock being set, and not a robot at rest."""


class Feed:
    """A bag's messages, each with its input's name or its role.

    `truth` is a topic; by default `ground_truth` is used if the bag has it.
    """

    def __init__(
        self, bag: Bag, pipeline: Pipeline, namespace: str = '', truth: str | None = None
    ) -> None:
        self._bag, self._namespace = bag, namespace
        self._routes: dict[str, list[str]] = {}
        settings = pipeline.settings
        for drive in filter(None, (settings.drive.topic, settings.other_drive_topic)):
            if settings.has_wheels and self._find_namespace(drive):
                pipeline.topics[DRIVE] = drive
                break
        self._truth = self._resolve(truth or 'ground_truth')
        for name, kinds in pipeline.message_types.items():
            topic = pipeline.topics[name] = self._resolve(pipeline.topics[name])
            if not self._route(topic, name, *kinds):
                problem = f'{topic} has type {bag.types[topic]}' if topic in bag.types else ''
                usable = [t for t in bag.topics_of(*kinds) if not t.startswith(self._truth)]
                others = ', '.join(usable[:5]) or 'none'
                wanted = f'topics of type {" or ".join(kinds)}: {others}'
                text = f'{problem or f"the bag has no {topic}"}; {wanted}'
                if name == 'drive':
                    raise InputError(f'{text}. Check drive.topic and drive.type')
                text += f'. Check {name}.topic'
                pipeline.health.warn(name, causes.NOTE.about(key='topic', text=text))
        for topic in {'/tf_static', self._resolve('tf_static')}:
            self._route(topic, STATIC, records.TF_MESSAGE)
        for topic in {'/tf', self._resolve('tf')} if pipeline.follows_joints else ():
            self._route(topic, MOVING, records.TF_MESSAGE)
        for role in (INITIAL_POSE, SET_POSE):
            self._route(self._resolve(role.lstrip('/')), role, records.POSE_WITH_COVARIANCE)
        if not self._route(self._truth, TRUTH, *TRUTH_TYPES) and truth:
            found = ', '.join(bag.topics_of(*TRUTH_TYPES)) or 'none'
            raise InputError(f'--truth {truth} is not a pose topic of the bag; those are: {found}')

    def truth_datum(self) -> Datum | None:
        """Return where the truth's origin is on Earth, if the bag says. It is fed to nothing."""
        topic = f'{self._truth}/datum'
        if self._bag.types.get(topic) == records.NAV_SAT_FIX:
            for _, _, fix in self._bag.read([topic]):
                if is_plausible(fix):
                    altitude = fix.altitude if abs(fix.altitude) < 1e4 else 0.0
                    return Datum(fix.latitude, fix.longitude, altitude)
        return None

    def _find_namespace(self, drive: str) -> bool:
        """Tell whether the bag has a drive's topic, if need be in the one namespace that does."""
        if self._resolve(drive) in self._bag.types:
            return True
        robots = [t.removesuffix(f'/{drive}') for t in self._bag.types if t.endswith(f'/{drive}')]
        if len(robots) == 1:
            self._namespace = robots[0]
        return len(robots) == 1

    def _resolve(self, topic: str) -> str:
        if topic.startswith('/'):
            return topic
        return f'{self._namespace}/{topic.replace("~", "ekf_node")}'

    def _route(self, topic: str, role: str, *kinds: str) -> bool:
        found = self._bag.types.get(topic) in kinds
        if found:
            self._routes.setdefault(topic, []).append(role)
        return found

    def __len__(self) -> int:
        return sum(self._bag.count([topic]) * len(roles) for topic, roles in self._routes.items())

    def __iter__(self) -> Iterator[Message]:
        routes, read = self._routes, self._bag.read(self._routes)
        messages = ((role, at, record) for topic, at, record in read for role in routes[topic])
        return chain.from_iterable(iter(lambda: list(islice(messages, _BATCH)), []))


def progress_bar(items: Iterable[_T], label: str, total: int) -> Iterator[_T]:
    """Show progress on a terminal's standard error, from when the first item is asked for."""

    def shown() -> Iterator[_T]:
        try:
            from tqdm import tqdm
        except ImportError:  # No command should fail for want of a progress bar.
            yield from items
        else:
            yield from tqdm(items, label, total, leave=False, unit=' msg')

    return shown() if sys.stderr.isatty() else iter(items)


def with_progress(feed: Feed, label: str) -> Iterator[Message]:
    """Read a feed under a progress bar."""
    return progress_bar(feed, label, len(feed))


def play(pipeline: Pipeline, messages: Iterable[Message]) -> Iterator[tuple[str, Any]]:
    """Run a pipeline; yield ('drive', (stamp, estimate)) and (TRUTH, record) as they come."""
    next_check, inputs = 0, pipeline.message_types

    def check(now: int) -> None:
        nonlocal next_check
        if not 0 <= next_check - now <= records.SECOND:
            next_check = now + records.SECOND
            pipeline.check(now)

    for role, arrival, record in messages:
        if role == TRUTH:  # It goes around the filter.
            yield role, record
            continue
        while (due := pipeline.next_beat) is not None and due < arrival:
            # A long pause in which nothing is published may be a clock being set.
            if arrival - due > (CLOCK_STEP if pipeline.is_suspended else _LONGEST_SILENCE):
                due = arrival
            check(due)
            if result := pipeline.beat(due):
                yield 'drive', result
        check(arrival)
        if role in inputs:
            if result := pipeline.receive(role, record, arrival):
                yield role, result
        elif role == STATIC:
            pipeline.frames.add(record)
        elif role == MOVING:
            pipeline.frames.joints.add(record)
        elif role == INITIAL_POSE:
            pipeline.initial_pose(record)
        elif role == SET_POSE:
            pipeline.set_pose(record)
    pipeline.finish()
