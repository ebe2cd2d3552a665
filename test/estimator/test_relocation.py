"""The steps of the search for the pose, on exact fixes along a straight drive."""

import cmath
import math

import numpy as np
import pytest

from kf_localization.estimator import allowances, search
from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Odometer, Stage, Status
from kf_localization.models.planar import Covariance, compose
from support.small_filter import snapshot_of

HERE = (5.0, 0.0, 0.0)
ELSEWHERE = (5.0, 10.0, 0.0)


def robot(stage=Stage.FOUND):
    """Return a robot that has driven 5 m along x, in both frames."""
    snapshot = snapshot_of(x=HERE + HERE, P=1e-4 * np.eye(6))
    snapshot.odometer = Odometer(distance=5.0)
    snapshot.status = Status(stage)
    return snapshot


def fixes(pose, count=5, spacing=1.0):
    """Return the matches of a straight drive that ends at a pose in the map."""
    x, y, yaw = pose
    behind = [spacing * number for number in reversed(range(count))]
    return [
        Match(0.0, 5 - way, 5 - way + 0j, complex(x, y) - cmath.rect(way, yaw), 0.01)
        for way in behind
    ]


def contest(snapshot, pose, progress, **options):
    return search.contest(snapshot, search.agree(snapshot, fixes(pose)), progress, **options)


def rival_of(snapshot):
    return compose(snapshot.status.rival.map_to_odom, snapshot.odom_pose)


def test_the_pose_is_found_from_any_heading_in_spite_of_an_outlier():
    snapshot, matches = robot(Stage.LOST), fixes((-20.0, 30.0, 2.5))
    matches[1] = matches[1]._replace(in_map=0j)
    agreed = search.agree(snapshot, matches)
    assert agreed.group == [matches[0], *matches[2:]]
    assert search.find(snapshot, agreed) and snapshot.located
    assert snapshot.pose == pytest.approx((-20, 30, 2.5))


def test_there_is_no_consensus_of_too_few_or_without_the_newest():
    matches = fixes(ELSEWHERE)
    assert search.agree(robot(), matches[-2:]) is None
    newest = matches[-1]._replace(time=1.0, in_map=99 + 0j)
    assert search.agree(robot(), [*matches[:-1], newest]) is None


def test_fixes_at_rest_give_only_a_guess():
    snapshot = robot(Stage.LOST)
    assert not search.find(snapshot, search.agree(snapshot, fixes(ELSEWHERE, spacing=0.0)))
    assert snapshot.status.is_placed and not snapshot.located
    assert snapshot.pose[:2] == pytest.approx((5, 10))


def test_a_consensus_is_the_rival_until_it_has_lasted():
    snapshot = robot()
    assert not contest(snapshot, ELSEWHERE, progress=0.5)
    assert snapshot.pose == HERE and rival_of(snapshot) == pytest.approx(ELSEWHERE, abs=0.01)
    covered = allowances.for_a_rival(snapshot, snapshot.status.rival, Covariance(*[0.0] * 6))
    assert (covered.xx, covered.yy) == pytest.approx((0.3 * 16, 0.3 * 116))
    assert contest(snapshot, ELSEWHERE, progress=1.0)
    assert snapshot.pose == pytest.approx(ELSEWHERE) and snapshot.status.rival is None


def test_a_consensus_that_may_not_relocate_stays_the_rival_at_even_odds():
    snapshot = robot()
    assert not contest(snapshot, ELSEWHERE, progress=7.0, may_relocate=False)
    assert snapshot.pose == HERE and snapshot.status.rival.weight == pytest.approx(0.5)


def test_a_return_to_the_former_pose_wins_at_once():
    snapshot = robot()
    assert contest(snapshot, ELSEWHERE, progress=1.0, former_lasts=3.0)
    assert rival_of(snapshot) == pytest.approx(HERE)
    assert snapshot.status.rival.weight_at(3.0) == pytest.approx(0.5 / math.e)
    assert contest(snapshot, HERE, progress=0.0, may_relocate=False)
    assert snapshot.pose == pytest.approx(HERE)


def test_fixes_that_show_another_heading_win_at_once():
    snapshot = robot()
    assert not contest(snapshot, (5.0, 0.0, 0.3), progress=None) and not snapshot.status.rival
    assert contest(snapshot, (5.0, 0.0, 2.0), progress=None)
    assert snapshot.pose == pytest.approx((5, 0, 2)) and snapshot.status.headings_overruled == 1


@pytest.mark.parametrize(('fitting', 'stage'), [(1, Stage.LOST), (2, Stage.FOUND)])
def test_a_restored_pose_is_judged_once_enough_has_been_seen(fitting, stage):
    snapshot = robot(Stage.RESTORED)
    assert not search.refutes_restored(snapshot, 3, fitting, 5)
    assert snapshot.status.stage is Stage.RESTORED
    assert search.refutes_restored(snapshot, 2, 0, 5) == (stage is Stage.LOST)
    assert snapshot.status.stage is stage
