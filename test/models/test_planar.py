"""The geometry's Jacobians against central differences."""

import numpy as np
import pytest

from kf_localization.models import planar, sighting
from support.derivatives import check

MOUNT = (0.3, -0.2)


@pytest.mark.parametrize('twist', [(1, 0.4, 0.9), (1, 0.4, 0), (-0.2, 0, 5e-5), (0, 0, -2)])
def test_arc(twist):
    pose = (1, 2, 0.7)

    def end(pose, twist):
        return planar.compose(pose, planar.arc(twist))

    G = np.array(planar.arc_jacobian(pose[2], twist))
    check(G, lambda t: end(pose, t), twist)
    assert planar.twist_of(planar.arc(twist)) == pytest.approx(twist)

    P, Q = (2, 0.3, 0.1, 1, -0.2, 0.5), (0.4, 0.1, -0.05, 0.3, 0.02, 0.2)
    dx, dy, _ = np.subtract(end(pose, twist), pose)
    F = np.array([[1, 0, -dy], [0, 1, dx], [0, 0, 1]])
    check(F, lambda p: end(p, twist), pose)
    expected = F @ planar.full_matrix(P) @ F.T + G @ planar.full_matrix(Q) @ G.T
    np.testing.assert_allclose(
        planar.full_matrix(planar.move(pose, P, *planar.displacement(twist, Q))[1]), expected
    )


def test_sensor_models():
    pose, landmark = (1, 2, 0.7), (4, -1)
    check(
        sighting.mounted_position(pose, MOUNT)[1],
        lambda p: sighting.mounted_position(p, MOUNT)[0],
        pose,
    )
    seen, rows = sighting.range_bearing(pose, MOUNT, landmark)
    check(rows, lambda p: sighting.range_bearing(p, MOUNT, landmark)[0], pose)
    point, by_pose, by_sighting = sighting.sighted_position(pose, MOUNT, *seen)
    assert point == pytest.approx(landmark)
    check(by_pose, lambda p: sighting.sighted_position(p, MOUNT, *seen)[0], pose)
    check(by_sighting, lambda s: sighting.sighted_position(pose, MOUNT, *s)[0], seen)
