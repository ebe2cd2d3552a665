"""An IMU's heading, with a learned offset and deviation, and a slowly wandering error."""

import math

import numpy as np

from kf_localization.estimator import placement
from kf_localization.estimator.belief import Belief
from kf_localization.estimator.innovation import Innovation, innovation_of
from kf_localization.estimator.layout import DEVIATION_TERMS, Layout
from kf_localization.estimator.measurements import OUTLIER, Heading, Outcome
from kf_localization.models.motion import YAW
from kf_localization.models.planar import wrap
from kf_localization.parameters.schema import ImuSettings


class Compass:
    """Reads yaw + offset + deviation + wander + white noise."""

    def __init__(self, name: str, settings: ImuSettings, layout: Layout) -> None:
        self._name, self._settings = name, settings
        self._offset = layout.index[f'{name}.compass_offset']
        self._deviation = [layout.index[f'{name}.compass_{term}'] for term in DEVIATION_TERMS]
        self._wander = layout.index[f'{name}.wander_yaw']

    def innovation(self, belief: Belief, heading: Heading) -> Innovation:
        """Compare a heading with what the belief expects."""
        H = np.zeros((1, belief.layout.size))
        H[0, YAW] = H[0, self._offset] = 1.0
        yaw = heading.yaw
        terms = math.sin(yaw), math.cos(yaw), math.sin(2 * yaw), math.cos(2 * yaw)
        H[0, self._deviation] = terms
        H[0, self._wander] = self._settings.heading_wander
        value = np.array([wrap(heading.yaw - float(H[0].dot(belief.x)))])
        return innovation_of(belief, value, H, np.array([[heading.variance]]))

    def apply(self, belief: Belief, heading: Heading) -> list[Outcome]:
        """Fuse one heading."""
        seen = self.innovation(belief, heading)
        error = float(seen.value[0])
        outcome = Outcome(self._name, '', seen.nis, 1, seen.log_det)
        wrong = notice = None
        first = belief.memory.setdefault(f'{self._name} first heading', heading) is heading
        if first and belief.provisional and seen.nis > self._settings.gate**2:
            belief.give_up_pose()
            notice = placement.restored_pose_notice()
        if not belief.heading_known:
            belief.heading_known, wrong, outcome = True, YAW, Outcome(self._name, notice=notice)
        elif seen.nis > self._settings.gate**2:
            if not self._disagrees_steadily(belief, heading, error):
                return [outcome._replace(reason=OUTLIER)]
            wrong = YAW
            if belief.located and self._offset in belief.layout.learned and self._aided(belief):
                wrong = self._offset
            text = (
                f'the heading steadily differed from the filter by {math.degrees(error):.0f} deg.'
                f' Check {self._name}.heading_offset (0 must be east), or turn off'
                f' {self._name}.use_heading'
            )
            outcome = outcome._replace(notice=('heading', text))
        belief.memory.pop(self._name, None)
        if wrong is not None:
            value = belief.values[wrong] + error
            belief.forget({wrong: (value if wrong == YAW else wrap(value), math.pi**2)})
            seen = self.innovation(belief, heading)
        belief.update(seen.value, seen.H, seen.R)
        return [outcome]

    def _disagrees_steadily(self, belief: Belief, heading: Heading, error: float) -> bool:
        since, first_error = belief.memory.setdefault(self._name, (heading.time, error))
        spread = math.sqrt(heading.variance + self._settings.heading_wander**2)
        if abs(wrap(error - first_error)) > 5 * spread:
            belief.memory[self._name] = (heading.time, error)
            return False
        return bool(heading.time - since >= self._settings.recovery_time)

    def _aided(self, belief: Belief) -> bool:
        """Tell whether another sensor has lately vouched for the pose."""
        return belief.time - belief.aided_at < self._settings.recovery_time
