"""Holds the published poses while the filter is toggled off."""

from kf_localization.estimator.localizer import Localizer
from kf_localization.estimator.output import Estimate


class Hold:
    """The poses that are shown in place of the filter's, which goes on by the wheels alone.

    Either the wheels or the held pose may be right, so the covariances cover both.
    """

    def __init__(self) -> None:
        self.is_on = False
        self._held: Estimate | None = None

    def shown(self, estimate: Estimate) -> Estimate:
        """Return what to publish for one of the filter's estimates."""
        if not self.is_on:
            return estimate
        self._held = self._held or estimate
        return estimate.held_at(self._held)

    def renew(self, estimate: Estimate, *, world: bool, odom: bool) -> None:
        """Hold the `world` pose, the `odom` pose or both where they have just been put."""
        held = self._held
        if held and world:
            held = estimate._replace(odom_pose=held.odom_pose)
        if held and odom:
            held = held._replace(odom_pose=estimate.odom_pose)
        self._held = held

    def forget(self) -> None:
        """Hold the next estimate, and not the one that is held now."""
        self._held = None

    def release(self, localizer: Localizer | None) -> None:
        """End the hold, and have the filter go on from the held poses."""
        if localizer and self._held:
            localizer.go_on_from(self._held)
        self.is_on, self._held = False, None
