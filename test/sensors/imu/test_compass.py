"""An IMU's heading."""

import pytest

from kf_localization.health import causes
from support.streams import (
    RTK,
    Drive,
    calibration,
    causes_of,
)


@pytest.mark.long
def test_compass_offset_is_learned_even_when_large():
    for offset in (0.2, 2.0):
        drive = Drive(seconds=70, world={**RTK, 'imu.heading_offset': offset})
        run = drive.run(node={'imu.use_heading': True})
        assert calibration(run)['imu.compass_offset']['value'] == pytest.approx(offset, abs=0.06)
        assert run.errors().between(40).distance.max() < 0.15
        assert (causes.HEADING_DIFFERS in causes_of(run)) == (offset > 1)
