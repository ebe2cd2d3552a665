"""What is made of the estimate for a controller: eased, predicted, held, and its acceleration."""

import numpy as np
import pytest

from kf_localization.estimator.acceleration import Acceleration
from kf_localization.health import causes
from kf_localization.messages.records import SECOND
from kf_localization.offline.replay.feed import TRUTH, play
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.world import START
from support.streams import AT_ORIGIN, CLEAN_GPS, LIGHT, RTK, Drive, causes_of, shifted_fix


@pytest.fixture(scope='module')
def plain():
    return Drive(seconds=90, world={**CLEAN_GPS, **LIGHT})


@pytest.fixture(scope='module')
def rtk():
    return Drive(seconds=40, world={**RTK, **LIGHT}, node=AT_ORIGIN)


def weaving(run):
    """Return the standard deviation of the sideways error's change in 0.2 s."""
    truth = run.truth.from_row(300)
    rows = run.filtered.at(truth.times(START), START)
    error = (rows[:, 0] - truth.rows[:, 0]) + 1j * (rows[:, 1] - truth.rows[:, 1])
    return ((error[2:] - error[:-2]) * np.exp(-1j * truth.rows[2:, 2])).imag.std()


@pytest.mark.long
def test_small_corrections_are_spread_and_the_covariance_covers_the_rest(plain):
    eased, at_once = plain.run(), plain.run(node={'correction_speed': 0})
    assert weaving(eased) < 0.02 and weaving(eased) < weaving(at_once) / 1.5
    assert eased.errors().rmse < 1.05 * at_once.errors().rmse
    waiting = eased.filtered.rows[:, :2] - at_once.filtered.rows[:, :2]
    added = (eased.filtered.rows - at_once.filtered.rows)[:, [3, 6]]
    assert waiting.any() and added == pytest.approx(waiting**2, abs=1e-9)
    assert np.array_equal(eased.local.rows, at_once.local.rows)


def test_a_relocation_is_applied_at_once(plain):
    run = plain.run(plain.changed('gps', lambda fix: shifted_fix(fix, 100, 0), 40))
    assert np.diff(run.filtered.rows[:, 0]).max() > 95


def test_late_wheels_are_predicted_to_the_present(rtk):
    late = [(r, t + SECOND // 5 * (r == 'drive'), m) for r, t, m in rtk.messages]
    late.sort(key=lambda each: each[1])
    run = rtk.run(late, {'predict_to_current_time': True})
    assert run.filtered.stamps[-1] == START + 40 * SECOND + SECOND // 5
    errors = run.errors()
    assert errors.rmse < 0.06 and errors.coverage > 0.85 and np.diff(run.filtered.stamps).min() > 0


def estimates_of(drive, at_times=(), node=None):
    """Play a drive, calling each function with the pipeline at its time."""
    pipeline, due = (
        Pipeline(settings_of('outdoor', {**drive.node, **(node or {})})),
        list(at_times),
    )
    found = []
    for role, result in play(pipeline, drive.messages):
        if role != TRUTH:
            found.append(result[1])
            if due and result[1].time >= due[0][0]:
                due.pop(0)[1](pipeline)
    return pipeline, found


def test_the_acceleration_is_that_of_the_drive():
    drive = Drive(seconds=8, world=RTK, node=AT_ORIGIN, steer=lambda t, _: (0.1 * t, 0.0, 0.5))
    acceleration = Acceleration()
    found = [(each.time, acceleration.after(each)) for each in estimates_of(drive)[1]]
    rows = np.array([(t, *a, *v) for t, (a, v) in (each for each in found if each[0] > 2)])
    errors = rows[:, 1:4] - np.column_stack(
        [0.1 + 0 * rows[:, 0], 0.05 * rows[:, 0], 0 * rows[:, 0]]
    )
    assert np.abs(errors.mean(axis=0)).max() < 0.03
    assert (errors**2 < 9 * rows[:, 4:]).mean() > 0.98


def test_a_sensor_that_is_switched_off_is_not_fused_and_gives_no_warning(rtk):
    def switch(on):
        return lambda pipeline: setattr(pipeline.settings.sensor['gps'], 'enabled', on)

    false = Drive(seconds=0, node=AT_ORIGIN)
    false.messages = rtk.changed('gps', lambda fix: shifted_fix(fix, 3, 0), 11, 18)
    false.messages = [
        m for m in false.messages if not (m[0] == 'gps' and 18 < (m[1] - START) / SECOND < 28)
    ]
    pipeline, found = estimates_of(false, [(10, switch(False)), (30, switch(True))])
    clean = estimates_of(rtk)[1]
    apart = [np.hypot(*np.subtract(a.pose, b.pose)[:2]) for a, b in zip(found, clean, strict=True)]
    assert max(apart) < 0.6 and apart[-1] < 0.05 and not pipeline.health.warnings
    assert pipeline.health.inputs['gps'].rejected['switched off'] > 30


def test_toggling_holds_the_pose_with_a_true_covariance_and_odom_goes_on_from_there(rtk):
    toggles = [(15, lambda p: p.toggle(False)), (18, lambda p: p.toggle(True))]
    found = estimates_of(rtk, toggles)[1]
    held = [each for each in found if 15.1 < each.time < 18]
    assert len({each.pose for each in held}) == 1 and not any(held[-1].twist)
    assert held[-1].covariance.xx + held[-1].covariance.yy > 4
    assert np.abs(np.diff([each.odom_pose[:2] for each in found], axis=0)).max() < 0.1
    assert found[-1].pose == pytest.approx(estimates_of(rtk)[1][-1].pose, abs=0.05)


def test_a_least_status_leaves_other_fixes_out(rtk):
    def graded(fix):
        is_fixed = not 15 < (fix.stamp - START) / SECOND < 25
        return fix._replace(status=2) if is_fixed else shifted_fix(fix, 0.5, 0)._replace(status=1)

    run = rtk.run(rtk.changed('gps', graded), {'gps.min_status': 2})
    assert run.errors().distance.max() < 0.3 and causes.STATUS_TOO_LOW in causes_of(run, 'gps')


def test_a_reset_while_toggled_off_is_not_undone(rtk):
    steps = [(15, lambda p: p.toggle(False)), (16, Pipeline.reset), (17, lambda p: p.toggle(True))]
    after = next(each for each in estimates_of(rtk, steps)[1] if each.time > 16.5)
    assert after.pose[:2] == pytest.approx((0, 0), abs=0.1)
