"""Weighs a sensor that is blind against wheels that are wrong. Their moves look the same."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kf_localization.drives.motion import WRONG
from kf_localization.drives.noise import wrong_variances
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.outcome import Notice
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.inertial.state import INERTIAL, feels_motion
from kf_localization.parameters.schema import Sense
from kf_localization.sensors.motion.model import Move

_FELT_SPEED, _FELT_WITHIN = 0.2, 2.5
"""An accelerometer would feel the robot lose this much speed, m/s, within this time, s."""
_NAMED_AFTER = 3.0
_LEAST_WEIGHT = 1e-30
_NOTICE = Notice(
    'blind',
    "its motion differs from the wheels', so it is trusted less. A plain corridor does this, or"
    ' things that move in its view; or the wheels slip',
)


class Blindness:
    """It does nothing for a sensor that does not have the mode."""

    def __init__(self, mode: Mode, has_it: bool) -> None:
        self._mode, self._has_it = mode, has_it
        self._saw_at, self._agreed_at = Memory(math.inf), Memory(0.0)

    def is_possible(self, snapshot: Snapshot) -> bool:
        """Tell whether there are wheels or an accelerometer to show it."""
        return self._has_it and (not snapshot.coasting or feels_motion(snapshot))

    def doubt(self, snapshot: Snapshot) -> float:
        """Return how likely it is that either the sensor or the wheels are wrong."""
        return snapshot.probability(self._mode) + snapshot.probability(WRONG)

    def noise(self, snapshot: Snapshot, move: Move, driven: float) -> Array:
        """Return what it adds to a move's noise in each hypothesis: as much as wrong wheels do."""
        has_gyro = snapshot.layout.settings.senses(Sense.TURN)
        along, turn = wrong_variances(driven, move.time - move.since, has_gyro)
        noise = np.diag(np.array((along, along, turn))[move.axes]) * self.is_possible(snapshot)
        each: Array = snapshot.layout.hypotheses.mask(self._mode)[:, None, None] * noise
        return each

    @contextmanager
    def keeping_the_odds(self, snapshot: Snapshot) -> Iterator[None]:
        """Undo what an update seems to say of whose fault it is: only other sensors can tell."""
        modes = self._mode, WRONG
        before = np.maximum([snapshot.probability(each) for each in modes], _LEAST_WEIGHT)
        if before.sum() < 0.1:
            self._agreed_at.set(snapshot, snapshot.time)
        yield
        if self._has_it and not snapshot.coasting:
            after = np.maximum([snapshot.probability(each) for each in modes], _LEAST_WEIGHT)
            changes = np.log(before / before.sum()) - np.log(after / after.sum())
            snapshot.reweigh(changes.dot([snapshot.layout.hypotheses.mask(m) for m in modes]))

    def ask_the_accelerometer(self, snapshot: Snapshot, apart: float, dt: float) -> None:
        """Take a difference of distances. If that has begun unfelt, it is the sensor's fault."""
        inertial = INERTIAL.get(snapshot)
        is_new = snapshot.time - self._agreed_at.get(snapshot) < _FELT_WITHIN
        can_feel = inertial and inertial.is_believed and feels_motion(snapshot)
        if self._has_it and is_new and can_feel and not snapshot.coasting:
            unfelt = min(dt, 1.0) * min((apart / dt / _FELT_SPEED) ** 2, 9.0)
            snapshot.reweigh(-unfelt * snapshot.layout.hypotheses.mask(WRONG))

    def notice(self, snapshot: Snapshot) -> Notice | None:
        """Return a warning once it has been the likelier account for a while."""
        is_blind = snapshot.probability(self._mode) > 0.5
        saw_at = min(self._saw_at.get(snapshot), snapshot.time) if is_blind else snapshot.time
        self._saw_at.set(snapshot, saw_at)
        return _NOTICE if snapshot.time - saw_at > _NAMED_AFTER else None
