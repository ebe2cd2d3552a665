"""Compares a sensor's moves with those that the filter expects, and words a gross error."""

import cmath
import math
from typing import NamedTuple

from kf_localization.estimator.model import Linearisation
from kf_localization.estimator.outcome import Notice
from kf_localization.models.planar import wrap
from kf_localization.models.similarity import FAR_OFF, Mismatch, Similarity
from kf_localization.sensors.motion.model import Move

_LEAST_MOVE, _LEAST_TURN = 0.1, 0.1
"""A shorter stretch gives no ratio, however good the sensor: m and rad."""
_COMPARED = 5
"""Stretches. A fault then shows after three, and so does its end."""
_SEEN = {
    Mismatch.SCALE: (
        "its distances are {scale:.2g} times the wheels'",
        'A plain corridor does this for a while; if it lasts, check its scale and the wheels',
    ),
    Mismatch.ERRATIC: (
        "its motion differs from the wheels'",
        'A plain corridor does this, or things that move in its view; or the wheels slip',
    ),
    Mismatch.BACKWARDS: ('it shows the robot going backwards', '{axes}'),
    Mismatch.QUARTER_TURN: ('it shows the robot going a quarter turn off its way', '{axes}'),
    Mismatch.MIRRORED: ('it turns against the robot, as in a mirror', '{mirror}'),
}


class Comparison(NamedTuple):
    """Of its travel, and of its turning. A mirror shows as turning the other way."""

    travel: Similarity = Similarity(_COMPARED)
    turning: Similarity = Similarity(_COMPARED)
    last_stretch: tuple[complex, complex] = (0j, 0j)
    """As expected and as measured, for a sensor whose turning shows only in its course."""

    def after(
        self, move: Move, seen: Linearisation, variances: list[float], in_the_map: bool
    ) -> 'Comparison':
        """Take a move, its residual, and that residual's variances."""
        residual, spread, measured = [0.0] * 3, [0.0] * 3, [0.0] * 3
        for axis, value, variance in zip(
            move.axes, seen.residual.tolist(), variances, strict=True
        ):
            residual[axis], spread[axis] = value, variance
            measured[axis] = (*move.step[:2], move.turn)[axis]
        step, turn = complex(*measured[:2]), measured[2]
        expected, expected_turn = step - complex(*residual[:2]), turn - residual[2]
        travel = self.travel.after(expected, step, _LEAST_MOVE, max(spread[:2]))
        stretch = self.last_stretch
        if in_the_map and travel.ratios is not self.travel.ratios:
            stretch = self.travel.first + expected, self.travel.other + step
            if all(self.last_stretch):
                expected_turn, turn = (
                    wrap(cmath.phase(now / before))
                    for now, before in zip(stretch, self.last_stretch, strict=True)
                )
        least_turn = math.pi / 4 if in_the_map else _LEAST_TURN
        turning = self.turning.after(expected_turn, turn, least_turn, spread[2])
        return Comparison(travel, turning, stretch)

    def mismatch(self, scale_sigma: float) -> Mismatch:
        """Name the sensor's gross error, given the prior on its scale."""
        if self.turning.mismatch(2.0) is Mismatch.BACKWARDS:
            return Mismatch.MIRRORED
        return self.travel.mismatch(FAR_OFF + scale_sigma)

    def notice(self, name: str, mismatch: Mismatch, in_the_map: bool) -> Notice:
        """Say what was seen, and then what may be the cause."""
        axes = (
            f'Check its transform or {name}.mount.yaw, and that the wheels count up going forward'
        )
        mirror = f'Is it upside down? Check its transform or {name}.mount.roll'
        if in_the_map:
            axes = 'Have the driver publish east, north and up'
            mirror = f'Most likely it gives north, east and down. {axes}'
        seen, remedy = _SEEN[mismatch]
        text = f'{seen}, so it is not fused. {remedy}'
        return Notice('mismatch', text.format(scale=self.travel.scale, axes=axes, mirror=mirror))
