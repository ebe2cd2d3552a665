"""Fuses altitudes into the tilt filter's height.

The x and y of a vector in the base frame are one complex number, x + iy.
"""

import math
from typing import Protocol

from kf_localization.estimator.snapshot import Snapshot
from kf_localization.models.spatial import Vector
from kf_localization.motion.tilt.correction import MeasurementRow, kalman_update
from kf_localization.motion.tilt.state import (
    FIRST_WANDER,
    GATHERED_MOTION,
    HEIGHT,
    TILT_STATE,
    UNKNOWN_VARIANCE,
    UP_X,
    UP_Y,
    Altitude,
    GatheredMotion,
    TiltState,
    up_z,
)
from kf_localization.parameters.schema import Sense, Settings

_WHITE_SHARE = 0.3
"""The share of the stated variance that is white noise. All of it counts as wander too."""
_LEAST_NOISE = 0.01
"""The white noise of an altitude, however small a variance it states, m."""
_PERIOD_PER_SIGMA = 1.0
"""The time between fused altitudes for each metre of sigma, s/m. More add cost and little else."""
_SHORTEST_PERIOD = 0.35
"""The least time between fused altitudes, s, which is about two of the filter's steps."""
_LONGEST_PERIOD = 0.95
"""The limit of that time, s. It lets every fix of a receiver at 1 Hz through."""
_OTHER_SOLUTION = 4.0
"""A variance that changes by this factor is another kind of solution, with another wander."""
_STEADY_SHARE = 1 / 3
"""A refused altitude agrees with the last if their residuals differ by less than this share."""
_LEAST_PATIENCE = 0.5
"""For how long altitudes must disagree to replace even a height that was only just set, s."""
_REFUSED_SHARE = 1 / 3
"""The share of a refused residual's square that is added to the height's variance.

That puts the refused altitude at 1.7 sigmas, inside the 95 % interval.
"""


class AltimeterSettings(Protocol):
    """Those of a sensor's parameters that bear on its altitudes."""

    gate: float
    wander_time: float
    recovery_time: float


def altimeters_of(settings: Settings) -> dict[str, int]:
    """Return the index of the wander in the tilt filter, for each sensor that gives altitudes."""
    names = (name for name, each in settings.sensor.items() if Sense.EARTH in each.senses)
    return {name: index for index, name in enumerate(names, FIRST_WANDER)}


class HeightUpdater:
    """Fuses one sensor's altitudes. Each is gated on its own, apart from its fix's position."""

    def __init__(self, wander: int, settings: AltimeterSettings) -> None:
        self._wander = wander
        self._settings = settings

    def apply(self, snapshot: Snapshot, height: float, variance: float, mount: Vector) -> None:
        """Fuse the height in the map of the point `mount` of the base frame."""
        state = TILT_STATE.get(snapshot)
        if state is None:
            return
        last = state.last_altitudes.get(self._wander)
        if last:
            is_repeated = last.height == height  # Some drivers fill in a constant.
            period = min(max(_PERIOD_PER_SIGMA * variance**0.5, _SHORTEST_PERIOD), _LONGEST_PERIOD)
            if is_repeated or snapshot.time - last.time < period:
                return

        altitude = Altitude(snapshot.time, height, variance)
        state = self._prepare(state, altitude, last)
        row = altitude_row(state, GATHERED_MOTION.get(snapshot), altitude, mount, self._wander)
        corrected, (nis,) = kalman_update(state, [row])
        if nis > self._settings.gate**2:
            corrected, altitude = self._recover(state, row, altitude, last)
        was_unknown = state.P[HEIGHT, HEIGHT] >= UNKNOWN_VARIANCE
        if was_unknown:
            corrected = corrected._replace(height_set_at=altitude.time)
        last_altitudes = {**state.last_altitudes, self._wander: altitude}
        TILT_STATE.set(snapshot, corrected._replace(last_altitudes=last_altitudes))

    def _prepare(self, state: TiltState, altitude: Altitude, last: Altitude | None) -> TiltState:
        """Predict the wander, a first-order Gauss-Markov process, from the last altitude to this.

        It keeps the share k = exp(-dt / wander_time), and gains the variance stated (1 - k^2).
        """
        kept = 0.0
        if last and 1 / _OTHER_SOLUTION < altitude.variance / last.variance < _OTHER_SOLUTION:
            kept = math.exp((last.time - altitude.time) / self._settings.wander_time)
        return _faded(state, self._wander, kept, gained=altitude.variance * (1 - kept * kept))

    def _recover(
        self,
        state: TiltState,
        row: MeasurementRow,
        altitude: Altitude,
        last: Altitude | None,
    ) -> tuple[TiltState, Altitude]:
        """Refuse an altitude beyond the gate, or set the height by it if such altitudes last."""
        refused_since = altitude.time
        if last and abs(row.residual - last.residual) < _STEADY_SHARE * abs(row.residual):
            refused_since = last.refused_since
        # The altitude that set the height may have been the outlier. So the height is defended
        # for only about as long as it had gone unchallenged.
        unchallenged_for = refused_since - state.height_set_at
        patience = min(self._settings.recovery_time, unchallenged_for + _LEAST_PATIENCE)
        if altitude.time - refused_since < patience:
            return state, altitude._replace(refused_since=refused_since, residual=row.residual)
        unknown = _faded(state, HEIGHT, kept=1.0, gained=UNKNOWN_VARIANCE)
        corrected, _ = kalman_update(unknown, [row])
        return corrected._replace(height_set_at=altitude.time), altitude


def altitude_row(
    state: TiltState, motion: GatheredMotion, altitude: Altitude, mount: Vector, wander: int
) -> MeasurementRow:
    """Return the measurement of the height of an antenna at `mount` = (r, r_z) in the base frame.

        h = height + rise + wander + Re(conj(u) r) + u_z r_z

    The state is that of the filter's last step, since when the robot has risen by the dot product
    of the up vector u and its travel. So dh/du = r + travel - u r_z / u_z.
    """
    forward, left, above = mount
    arm = complex(forward, left)
    up = motion.up
    z = up_z(up)
    antenna_height = (up.conjugate() * arm).real + z * above
    expected = state.x[HEIGHT] + motion.rise + state.x[wander] + antenna_height
    by_up = arm + motion.travel - up * above / z
    return MeasurementRow(
        residual=altitude.height - expected,
        jacobian={HEIGHT: 1.0, wander: 1.0, UP_X: by_up.real, UP_Y: by_up.imag},
        variance=_WHITE_SHARE * altitude.variance + _LEAST_NOISE**2,
    )


def height_variance(state: TiltState) -> float:
    """Return the height's variance, widened to cover altitudes that are steadily refused, m^2."""
    largest_square = 0.0
    for each in state.last_altitudes.values():
        if each.refused_since < each.time:  # A single outlier does not count.
            largest_square = max(largest_square, each.residual**2)
    return float(state.P[HEIGHT, HEIGHT]) + _REFUSED_SHARE * largest_square


def _faded(state: TiltState, index: int, kept: float, gained: float) -> TiltState:
    """Return a state in which one element is multiplied by `kept`, and gains a variance."""
    x = state.x.copy()
    x[index] *= kept
    P = state.P.copy()
    P[index, :] *= kept
    P[:, index] *= kept
    P[index, index] += gained
    return state._replace(x=x, P=P)
