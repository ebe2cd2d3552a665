"""The order in which events run, with a motion model that only writes down what it is asked."""

from itertools import permutations

import pytest

from kf_localization.estimator.snapshot import Memory
from kf_localization.estimator.timeline import MAX_EVENTS, Timeline
from kf_localization.health.outcome import Evidence, Outcome
from support.small_filter import snapshot_of

APPLIED = Memory(())
"""The ends of the predictions and the measurements that have led to a snapshot."""


def note(snapshot, entry):
    APPLIED.set(snapshot, (*APPLIED.get(snapshot), entry))
    return []


class NotedMotion:
    def __init__(self, shortest_step):
        self.shortest_step = shortest_step
        self.predictions = 0

    def advance(self, snapshot, end):
        self.predictions += 1
        snapshot.time = end
        return note(snapshot, end)

    def may_wait(self, snapshot, end):
        return end - snapshot.time < self.shortest_step


def timeline_of(steps=(), shortest_step=0.0):
    """Return a timeline that has run some steps, its motion model, and the events it retires."""
    motion, retired = NotedMotion(shortest_step), []
    timeline = Timeline(snapshot_of(), motion, retired.append)
    for time in steps:
        timeline.insert(time)
    timeline.run_until(max(steps, default=0))
    return timeline, motion, retired


def applied(timeline):
    timeline.run_until(1e6)
    return APPLIED.get(timeline.head.snapshot)


def test_every_order_of_arrival_gives_one_result():
    events = [(1, 2, note, 'second'), (1, 1, note, 'first'), (2,), (3, 1, note, 'last')]
    for order in permutations(events):
        timeline, _, _ = timeline_of()
        for event in order:
            assert timeline.insert(*event)
            timeline.run_until(3)
        assert applied(timeline) == (1, 'first', 'second', 2, 3, 'last')


def test_only_what_follows_a_late_event_runs_again():
    timeline, motion, _ = timeline_of(steps=(1, 2, 3))
    timeline.insert(2.5, 1, note, 'late')
    assert timeline.head.time == 2 and timeline.has_waiting
    assert applied(timeline) == (1, 2, 2.5, 'late', 3) and motion.predictions == 3 + 2


def test_events_wait_until_their_time_is_reached():
    timeline, _, _ = timeline_of(steps=(1, 2, 3))
    timeline.rewind(1)
    assert timeline.head.time == 1
    timeline.run_until(2.9)
    assert timeline.head.time == 2 and timeline.has_waiting


def test_a_short_step_is_left_to_the_next_but_a_measurement_is_not():
    timeline, _, _ = timeline_of(steps=(1, 2, 3), shortest_step=1.5)
    assert applied(timeline) == (2,)
    timeline.insert(3.25, 1, note, 'fix')
    assert applied(timeline) == (2, 3.25, 'fix')


def test_voiding_cancels_steps_and_keeps_measurements():
    timeline, _, _ = timeline_of(steps=(1, 2, 3, 4))
    timeline.insert(2.5, 1, note, 'fix')
    timeline.void_steps(1, 3)
    assert applied(timeline) == (1, 2.5, 'fix', 4)


def test_events_retire_once_and_only_after_they_have_run():
    timeline, _, retired = timeline_of(steps=(1, 2, 3))
    timeline.insert(4)
    timeline.retire_before(3)
    assert [event.time for event in retired] == [1, 2] and timeline.oldest == 2
    assert not timeline.insert(1.9) and timeline.insert(5)
    timeline.retire_before(10)
    assert [event.time for event in retired] == [1, 2, 3]


def test_the_number_of_events_is_bounded():
    timeline, _, retired = timeline_of()
    assert all(timeline.insert(time + 1) for time in range(MAX_EVENTS))
    assert not timeline.insert(MAX_EVENTS + 1)
    timeline.run_until(MAX_EVENTS)
    timeline.retire_before(0)
    assert len(retired) == 1


@pytest.mark.parametrize('evidence', list(Evidence))
def test_the_time_of_each_kind_of_evidence_is_noted(evidence):
    timeline, _, _ = timeline_of()
    before = timeline.head.snapshot.checks
    timeline.insert(2, 1, lambda *_: [Outcome('gps', gives=evidence)], source='gps')
    timeline.run_until(2)
    assert timeline.head.snapshot.checks == before._replace(**{evidence.value: 2})
