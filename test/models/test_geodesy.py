"""Latitude and longitude."""

import pytest

from kf_localization.models.geodesy import Datum, LocalFrame


def test_geodesy_against_known_lengths():
    frame = LocalFrame(Datum(45, 7, 0))
    assert frame.to_local(45.001, 7) == pytest.approx((0, 111.132), abs=1e-3)
    assert frame.to_local(45, 7.001) == pytest.approx((78.847, 0), abs=1e-3)
    assert frame.to_local(*frame.to_geodetic(40e3, -30e3)) == pytest.approx(
        (40e3, -30e3), abs=1e-3
    )
