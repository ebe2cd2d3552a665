"""An IMU's heading, with a learned offset and deviation, and a slowly wandering error."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import search
from kf_localization.estimator.belief import Belief
from kf_localization.estimator.gaussian import YAW
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.parts import Linearisation, score
from kf_localization.estimator.snapshot import Memory, Snapshot, Stage
from kf_localization.health import causes
from kf_localization.health.outcome import OUTLIER, Notice, Outcome
from kf_localization.models.planar import wrap
from kf_localization.sensors.imu.settings import ImuSettings

DEVIATION_TERMS = ('sin', 'cos', 'sin2', 'cos2')
"""A compass's error by heading: hard iron gives the first two, soft iron the others."""
_STEADY_SIGMAS = 5.0
_ANTENNAS_OFFSET = 0.03
"""By which the line between two antennas is askew on the robot, rad."""
_DISPUTED = 'disputed'


class Heading(NamedTuple):
    """The robot's yaw by a compass."""

    time: float
    yaw: float
    variance: float
    by_antennas: bool = False
    """Whether it comes from a receiver, whose heading no iron bends."""


class _Dispute(NamedTuple):
    since: float
    first_error: float


class CompassModel:
    """Reads yaw + offset + deviation + slow error + disturbance + white noise."""

    def __init__(self, name: str, settings: ImuSettings, layout: Layout) -> None:
        self._settings = settings
        self.offset = layout.index[f'{name}.compass_offset']
        self._deviation = [layout.index[f'{name}.compass_{term}'] for term in DEVIATION_TERMS]
        self._disturbance = layout.index[f'{name}.disturbance']
        self._wander = layout.index[f'{name}.wander_yaw']

    def without_iron(self, snapshot: Snapshot) -> None:
        """Narrow the priors, which are a magnetic compass's, to those of two antennas."""
        belief = snapshot.belief
        fresh = dict.fromkeys(self._deviation, (0.0, 0.0))
        if belief.variances[self.offset] > _ANTENNAS_OFFSET**2:
            fresh[self.offset] = belief.values[self.offset], _ANTENNAS_OFFSET**2
        snapshot.reset_states(fresh)

    def linearise(self, belief: Belief, heading: Heading) -> Linearisation:
        """Compare a heading with what the belief expects."""
        H, yaw = np.zeros((1, len(belief.x))), heading.yaw
        H[0, YAW] = H[0, self.offset] = H[0, self._disturbance] = 1.0
        H[0, self._deviation] = math.sin(yaw), math.cos(yaw), math.sin(2 * yaw), math.cos(2 * yaw)
        H[0, self._wander] = self._settings.heading_wander / (10 if heading.by_antennas else 1)
        residual = np.array([wrap(yaw - float(H[0].dot(belief.x)))])
        return Linearisation(residual, H, np.array([[heading.variance]]))


class Compass:
    """Gates headings, and gives in to those that steadily disagree."""

    def __init__(self, name: str, settings: ImuSettings, layout: Layout) -> None:
        self._name, self._settings = name, settings
        self.model = CompassModel(name, settings, layout)
        self._dispute = Memory[_Dispute | None](None)
        self._headings_overruled = Memory[int | None](None)
        """The search's count of them, as of the last heading."""

    def apply(self, snapshot: Snapshot, heading: Heading) -> Outcome:
        """Fuse one heading."""
        count, last_count = (
            snapshot.status.headings_overruled,
            self._headings_overruled.get(snapshot),
        )
        self._headings_overruled.set(snapshot, count)
        is_first, is_overruled = last_count is None, last_count not in (None, count)
        if heading.by_antennas and is_first:
            self.model.without_iron(snapshot)
        seen = self.model.linearise(snapshot.belief, heading)
        error, (nis, log_det) = float(seen.residual[0]), score(snapshot.belief, seen)
        outcome, disagrees = Outcome(self._name, '', nis, 1, log_det), nis > self._settings.gate**2
        wrong = notice = None
        if disagrees and is_first and snapshot.status.stage is Stage.RESTORED:
            search.give_up(snapshot)
            notice = causes.RESTORED_POSE_REFUTED
        if not snapshot.status.has_heading:
            search.note_heading(snapshot)
            wrong, outcome = YAW, Outcome(self._name, notice=notice)
        elif is_overruled and self.model.offset in snapshot.layout.learned:
            wrong, outcome = (
                self.model.offset,
                outcome._replace(notice=self._notice(error) if disagrees else None),
            )
        elif disagrees:
            if not self._disagrees_steadily(snapshot, heading, error):
                credence = snapshot.update(*seen, self._settings.gate)
                steady = (dispute := self._dispute.get(snapshot)) and dispute.since < heading.time
                reason = _DISPUTED if steady else OUTLIER
                return outcome if credence > 0.5 else outcome._replace(reason=reason)
            wrong = self.model.offset if self._is_outvoted(snapshot) else YAW
            outcome = outcome._replace(notice=self._notice(error))
        self._dispute.clear(snapshot)
        if wrong is not None:
            value = snapshot.belief.values[wrong] + error
            snapshot.reset_states({wrong: (value if wrong == YAW else wrap(value), math.pi**2)})
            seen = self.model.linearise(snapshot.belief, heading)
        snapshot.update(*seen)
        return outcome

    def _disagrees_steadily(self, snapshot: Snapshot, heading: Heading, error: float) -> bool:
        dispute = self._dispute.get(snapshot)
        spread = math.sqrt(heading.variance + self._settings.heading_wander**2)
        if dispute is None or abs(wrap(error - dispute.first_error)) > _STEADY_SIGMAS * spread:
            self._dispute.set(snapshot, _Dispute(heading.time, error))
            return False
        return heading.time - dispute.since >= self._settings.recovery_time

    def _is_outvoted(self, snapshot: Snapshot) -> bool:
        """Tell whether another sensor has lately borne out the pose, so the offset is wrong."""
        is_borne_out = snapshot.time - snapshot.checks.position < self._settings.recovery_time
        return snapshot.located and is_borne_out and self.model.offset in snapshot.layout.learned

    def _notice(self, error: float) -> Notice:
        return causes.HEADING_DIFFERS.about(angle=math.degrees(error))
