"""Messages that come late, or out of order."""

import numpy as np
import pytest

from kf_localization.health import causes
from support.streams import (
    CLEAN_GPS,
    LIGHT,
    PERFECT_WHEELS,
    Drive,
    counts,
    facts_of,
    largest_odom_step,
)


@pytest.mark.long
def test_late_and_shuffled_messages_give_the_in_order_state():
    world = {'gps.latency': 0.5, 'imu.jitter': 0.2, 'landmarks.jitter': 0.6}
    drive = Drive('all_sensors', 20, world, {'imu.use_heading': False})
    steady = [m for m in drive.messages if m[0] != '/static']

    def stamp(message):
        return (message[2][0] if message[0] == 'landmarks' else message[2]).stamp

    ordered = sorted(steady, key=lambda m: (stamp(m), m[0] != 'drive'))
    in_order = [drive.messages[0], *((m[0], stamp(m), m[2]) for m in ordered)]
    late, prompt = (drive.run(m).pipeline.snapshot.belief for m in (drive.messages, in_order))
    np.testing.assert_allclose(late.x, prompt.x, atol=1e-9)
    np.testing.assert_allclose(late.P, prompt.P, atol=1e-12)


def test_messages_older_than_the_history_are_counted_and_reported():
    drive = Drive(seconds=20, world={**CLEAN_GPS, 'gps.latency': 1.5})
    run = drive.run()
    assert counts(run, 'gps').rejected['too late'] > 80 and not counts(run, 'gps').accepted
    assert facts_of(run, causes.TOO_LATE, 'gps')['history'] == run.pipeline.settings.history
    assert drive.run(node={'history': 2}).pipeline.snapshot.located


def test_fixes_of_any_lateness_add_no_motion_to_odom():
    drive = Drive(seconds=20, world={**LIGHT, **PERFECT_WHEELS, 'route.wait': 0, 'gps.rate': 3})
    delays = np.random.default_rng(1).integers(0, 700_000_000, len(drive.messages)).tolist()
    late = [
        (r, a + delay * (r == 'gps'), m)
        for (r, a, m), delay in zip(drive.messages, delays, strict=True)
    ]
    node = {'calibration.enabled': False}
    run, prompt = drive.run(sorted(late, key=lambda each: each[1]), node), drive.run(node=node)
    assert run.distance == pytest.approx(prompt.distance, abs=0.005)
    seldom = drive.run(sorted(late, key=lambda each: each[1]), {**node, 'max_output_rate': 0.25})
    there = prompt.local.at(np.zeros(1), seldom.local.stamps[-1])[0, :2]
    assert seldom.local.rows[-1, :2] == pytest.approx(there, abs=0.005)
    assert largest_odom_step(run)[0] == pytest.approx(largest_odom_step(prompt)[0], abs=0.002)
