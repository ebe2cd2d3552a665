"""How well an accelerometer has shown the wheels' changes of speed so far."""

import math
from typing import NamedTuple

from kf_localization.inertial.forecast import Forecast
from kf_localization.inertial.state import UP, Inertial

_CHANGE_TIME = 0.6
"""Changes of speed are summed over about this long, so that a lag counts little, s."""
_USUAL_OVER = 5.0
_CLEAR_CHANGE = 0.1
_LEAST_EVIDENCE, _MOST_EVIDENCE = 0.02, 1.0
"""In (m/s)^2 s. A brisk start to 0.3 m/s gives the first; older evidence fades at the second."""
_REFUTING_EVIDENCE = 0.15
_UNSETTLED = 0.05
"""While the tilt is less sure than this, gravity passes for a change of speed, rad."""


class Agreement(NamedTuple):
    """Recent changes of velocity by each, and sums of their products."""

    wheels: complex | None = None
    """Their mean velocity in the last step."""
    lead: complex = 0j
    """By how much the inertial velocity at its end was ahead of its mean."""
    by_wheels: complex = 0j
    by_imu: complex = 0j
    wheels_squared: float = 0.0
    imu_squared: float = 0.0
    product: float = 0.0
    force: complex | None = None
    felt: complex = 0j
    felt_squared: float = 0.0
    """The accelerometer's usual reading, and what its departures from that add up to."""

    def after(self, ahead: Forecast, wheels: complex, before: Inertial | None) -> 'Agreement':
        """Take in a step, given the wheels' mean velocity and the state that it started from."""
        lead = ahead.state.velocity - ahead.velocity
        if (
            self.wheels is None
            or before is None
            or not before.is_fed
            or before.P[UP, UP] > _UNSETTLED**2
        ):
            return self._replace(wheels=wheels, lead=lead, by_wheels=0j, by_imu=0j)
        kept = math.exp(-ahead.dt / _CHANGE_TIME)
        ours = kept * self.by_wheels + wheels - self.wheels
        theirs = kept * self.by_imu + ahead.velocity - before.velocity + self.lead
        weight = ahead.dt * (abs(ours) > _CLEAR_CHANGE)
        old = math.exp(-weight * abs(ours) ** 2 / _MOST_EVIDENCE)
        assert ahead.readings
        push = ahead.readings.whole.push
        force = push / ahead.dt if self.force is None else self.force
        felt = kept * self.felt + push - force * ahead.dt
        return Agreement(
            wheels,
            lead,
            ours,
            theirs,
            old * self.wheels_squared + weight * abs(ours) ** 2,
            old * self.imu_squared + weight * abs(theirs) ** 2,
            old * self.product + weight * (ours.conjugate() * theirs).real,
            force + (push - force * ahead.dt) / _USUAL_OVER,
            felt,
            old * self.felt_squared + weight * abs(felt) ** 2,
        )

    def interrupted(self) -> 'Agreement':
        """Return it for a step that does not follow the last."""
        return self._replace(wheels=None)

    def may_overrule(self, latest: 'Agreement', excess: complex) -> bool:
        """Tell whether a disagreement is the wheels' fault, given the `latest` step as well.

        Until it is proven, it may tell only of a change of speed that the wheels know nothing of.
        """
        if self.wheels_squared > _LEAST_EVIDENCE:
            return self.is_proven
        return self.wheels is not None and abs(latest.by_wheels) < max(abs(excess) / 12, 0.03)

    @property
    def is_proven(self) -> bool:
        """Whether it has shown the wheels' changes."""
        misfit = self.wheels_squared - 2 * self.product + self.imu_squared
        return self.wheels_squared > max(_LEAST_EVIDENCE, 4 * misfit)

    @property
    def is_refuted(self) -> bool:
        """Whether it has clearly failed to show the wheels' changes."""
        scale = math.sqrt(self.wheels_squared * max(self.imu_squared, self.wheels_squared / 10))
        return self.wheels_squared > _REFUTING_EVIDENCE and self.product < 0.25 * scale

    @property
    def points_elsewhere(self) -> bool:
        """Whether it shows changes as large as theirs, in another direction."""
        return self.is_refuted and self.felt_squared > 0.2 * self.wheels_squared
