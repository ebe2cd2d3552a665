"""An IMU's heading, with a learned offset and deviation, and a slowly wandering error."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import search
from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import YAW, Layout
from kf_localization.estimator.parts import Linearisation, score
from kf_localization.estimator.snapshot import Memory, Snapshot, Stage
from kf_localization.health import causes
from kf_localization.health.notice import Notice
from kf_localization.health.outcome import OUTLIER, Outcome
from kf_localization.models.planar import wrap
from kf_localization.sensors.imu.settings import ImuSettings

DEVIATION_TERMS = ('sin', 'cos', 'sin2', 'cos2')
"""A compass's error by heading: hard iron gives the first two, soft iron the others."""
_STEADY_SIGMAS = 5.0
"""Refused headings whose residuals stay within this many sigmas of the first are one dispute."""
_ANTENNAS_OFFSET_SIGMA = 0.03
"""The prior on the angle by which the line between two antennas is askew on the robot, rad."""
_ANTENNAS_WANDER_SHARE = 0.1
"""The share of `heading_wander`, which is a magnetic compass's, that two antennas have."""
_UNKNOWN_ANGLE_VARIANCE = math.pi**2
"""The variance of an angle that is started afresh, so that the next heading sets it, rad^2."""
_DISPUTED = 'disputed'
"""Why a heading is refused that is no lone outlier, but agrees with those refused before it."""


class Heading(NamedTuple):
    """The robot's yaw in the map by a compass, rad."""

    time: float
    yaw: float
    variance: float
    by_antennas: bool = False
    """Whether it comes from a receiver, whose heading no iron bends."""


class _Dispute(NamedTuple):
    """A run of headings that disagree with the filter by much the same angle."""

    since: float
    first_residual: float


class CompassModel:
    """The measurement model of a heading z, in rad.

        z = yaw + offset + deviation + heading_wander * wander + disturbance + white noise
        deviation = a sin(z) + b cos(z) + c sin(2 z) + d cos(2 z)

    The wander has unit variance, and the disturbance is zero outside the mode `disturbed`. The
    deviation is taken at the measured heading, which makes the model linear: z = H x.
    """

    def __init__(self, name: str, settings: ImuSettings, layout: Layout) -> None:
        self._settings = settings
        # The indices of its states.
        self.offset = layout.index[f'{name}.compass_offset']
        self._deviation = [layout.index[f'{name}.compass_{term}'] for term in DEVIATION_TERMS]
        self._disturbance = layout.index[f'{name}.disturbance']
        self._wander = layout.index[f'{name}.wander_yaw']

    def narrow_priors_for_antennas(self, snapshot: Snapshot) -> None:
        """Replace the priors of a magnetic compass: no deviation, and a small offset."""
        belief = snapshot.belief
        fresh = dict.fromkeys(self._deviation, (0.0, 0.0))
        if belief.variances[self.offset] > _ANTENNAS_OFFSET_SIGMA**2:
            fresh[self.offset] = belief.values[self.offset], _ANTENNAS_OFFSET_SIGMA**2
        snapshot.reset_states(fresh)

    def linearise(self, belief: Belief, heading: Heading) -> Linearisation:
        """Compare a heading with what the belief expects. H has the shape (1, states)."""
        z = heading.yaw
        wander_sigma = self._settings.heading_wander
        if heading.by_antennas:
            wander_sigma *= _ANTENNAS_WANDER_SHARE
        jacobian = np.zeros(len(belief.x))
        jacobian[YAW] = 1.0
        jacobian[self.offset] = 1.0
        jacobian[self._deviation] = math.sin(z), math.cos(z), math.sin(2 * z), math.cos(2 * z)
        jacobian[self._wander] = wander_sigma
        jacobian[self._disturbance] = 1.0
        residual = wrap(z - float(jacobian.dot(belief.x)))
        return Linearisation(
            np.array([residual]), jacobian[np.newaxis], np.array([[heading.variance]])
        )


class Compass:
    """Fuses headings. When they steadily disagree, it resets the yaw or the compass's offset."""

    def __init__(self, name: str, settings: ImuSettings, layout: Layout) -> None:
        self._name = name
        self._settings = settings
        self.model = CompassModel(name, settings, layout)
        self._is_offset_learned = self.model.offset in layout.learned
        self._dispute = Memory[_Dispute | None](None)
        self._headings_overruled = Memory[int | None](None)
        """The search's count of overruled yaws as of the last heading; None before the first."""

    def apply(self, snapshot: Snapshot, heading: Heading) -> Outcome:
        """Fuse one heading."""
        is_first, was_overruled = self._prepare(snapshot, heading)
        seen = self.model.linearise(snapshot.belief, heading)
        residual = float(seen.residual[0])
        nis, log_det = score(snapshot.belief, seen)
        disagrees = nis > self._settings.gate**2

        refutation = self._check_restored_pose(snapshot, disagrees) if is_first else None
        if not snapshot.status.has_heading:
            self._search(snapshot, heading, residual)
            return Outcome(self._name, notice=refutation)

        outcome = Outcome(self._name, nis=nis, size=1, log_det=log_det)
        if was_overruled and self._is_offset_learned:
            # Other sensors have turned the pose, so the offset that fitted the old yaw is void.
            self._restart(snapshot, heading, self.model.offset, residual)
            return outcome._replace(notice=_differs_by(residual) if disagrees else None)
        if not disagrees:
            self._fuse(snapshot, seen)
            return outcome
        dispute = self._follow_the_dispute(snapshot, heading, residual)
        if dispute and heading.time - dispute.since >= self._settings.recovery_time:
            self._recover(snapshot, heading, residual)
            return outcome._replace(notice=_differs_by(residual))
        if self._fuse_gated(snapshot, seen):
            return outcome
        is_disputed = dispute is not None and dispute.since < heading.time
        return outcome._replace(reason=_DISPUTED if is_disputed else OUTLIER)

    def _prepare(self, snapshot: Snapshot, heading: Heading) -> tuple[bool, bool]:
        """Fit the priors to the first heading's kind.

        Tell whether this is the first, and whether the search has turned the pose since the last.
        """
        count = snapshot.status.headings_overruled
        last_count = self._headings_overruled.get(snapshot)
        self._headings_overruled.set(snapshot, count)
        is_first = last_count is None
        if is_first and heading.by_antennas:
            self.model.narrow_priors_for_antennas(snapshot)
        was_overruled = not is_first and count != last_count
        return is_first, was_overruled

    def _check_restored_pose(self, snapshot: Snapshot, disagrees: bool) -> Notice | None:
        """Give up a pose from the state file if the first heading contradicts it."""
        if not (disagrees and snapshot.status.stage is Stage.RESTORED):
            return None
        search.give_up(snapshot)
        return causes.RESTORED_POSE_REFUTED

    def _search(self, snapshot: Snapshot, heading: Heading, residual: float) -> None:
        """Take a yaw that is not known yet from the heading."""
        search.note_heading(snapshot)
        self._restart(snapshot, heading, YAW, residual)

    def _fuse(self, snapshot: Snapshot, seen: Linearisation) -> None:
        """Fuse a heading in full, which ends any dispute."""
        self._dispute.clear(snapshot)
        snapshot.update(*seen)

    def _fuse_gated(self, snapshot: Snapshot, seen: Linearisation) -> bool:
        """Fuse a heading by its chance of being no outlier; tell whether that is the likelier."""
        inlier_probability = snapshot.update(*seen, self._settings.gate)
        return inlier_probability > 0.5

    def _follow_the_dispute(
        self, snapshot: Snapshot, heading: Heading, residual: float
    ) -> _Dispute | None:
        """Return the dispute that a disagreeing heading continues, or else begin a new one."""
        dispute = self._dispute.get(snapshot)
        sigma = math.sqrt(heading.variance + self._settings.heading_wander**2)
        if dispute and abs(wrap(residual - dispute.first_residual)) <= _STEADY_SIGMAS * sigma:
            return dispute
        self._dispute.set(snapshot, _Dispute(heading.time, residual))
        return None

    def _recover(self, snapshot: Snapshot, heading: Heading, residual: float) -> None:
        """Give in to a lasting dispute. If another sensor confirms the pose, the offset yields."""
        is_confirmed = snapshot.time - snapshot.checks.position < self._settings.recovery_time
        is_offset_wrong = snapshot.located and is_confirmed and self._is_offset_learned
        self._restart(snapshot, heading, self.model.offset if is_offset_wrong else YAW, residual)

    def _restart(self, snapshot: Snapshot, heading: Heading, state: int, residual: float) -> None:
        """Start the yaw or the offset afresh at the value that explains a heading, and fuse it."""
        value = snapshot.belief.values[state] + residual
        if state != YAW:  # The yaw counts whole turns.
            value = wrap(value)
        snapshot.reset_states({state: (value, _UNKNOWN_ANGLE_VARIANCE)})
        self._fuse(snapshot, self.model.linearise(snapshot.belief, heading))


def _differs_by(residual: float) -> Notice:
    return causes.HEADING_DIFFERS.about(angle=math.degrees(residual))
