"""The output stays what it was. After a change that is meant, run `make reference`."""

import numpy as np
import pytest

from kf_localization.drives import DRIVES
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.sensors import SENSORS
from support import reference

TOLERANCE = 1e-4
"""In SI units. Another NumPy or processor moves the output by under a tenth of this."""


@pytest.mark.parametrize('name', reference.DRIVES)
def test_a_drive_gives_its_reference(name):
    (rows, summary), (kept_rows, kept) = reference.run(name), reference.load(name)
    assert rows.shape == kept_rows.shape
    for column, values, expected in zip(reference.COLUMNS, rows.T, kept_rows.T, strict=True):
        np.testing.assert_allclose(values, expected, atol=TOLERANCE, err_msg=column)
    calibration, kept_calibration = summary.pop('calibration'), kept.pop('calibration')
    assert summary == kept
    assert set(calibration) == set(kept_calibration)
    for key, text in kept_calibration.items():
        expected = [float(word) for word in text.split()]
        np.testing.assert_allclose(calibration[key], expected, atol=TOLERANCE / 10, err_msg=key)


def test_the_drives_reach_every_type_of_drive_and_sensor():
    used = [settings_of(each.scenario, each.node) for each in reference.DRIVES.values()]
    assert {each.drive.type for each in used} == set(DRIVES)
    assert {sensor.type for each in used for sensor in each.sensor.values()} == set(SENSORS)
