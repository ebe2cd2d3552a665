"""What outlives each way of starting over. "Starting over" in docs/node.md is the same table.

Two more events need no row. A clean-up, like the end of the process, drops the whole pipeline, so
only the state file outlives it. A wheel board that reboots starts nothing over: its clock and its
counts are joined to the old ones.
"""

import enum
from typing import NamedTuple


class PoseAfter(enum.Enum):
    """Where the robot is in the world frame after an event."""

    KEPT = enum.auto()
    GIVEN = enum.auto()
    """Where the event says."""
    AS_AT_LAUNCH = enum.auto()
    """At `initial_pose` or the pose that was loaded; otherwise the sensors must find it."""
    UNKNOWN = enum.auto()
    """The sensors must find it, and no earlier pose ever holds again."""


class Survivors(NamedTuple):
    """What outlives one event."""

    learned: bool
    """The calibration, the noises and the landmarks. If not, they are those that were loaded."""
    pose: PoseAfter
    odom: bool
    """Whether `odom` goes on without a jump. Where it is the world frame, it follows `pose`."""
    clocks: bool = True
    """Whether the inputs' clocks and counts go on. If not, the next message is a first one."""
    stamp_order: bool = True
    """Whether the published stamps go on increasing."""


RESET = Survivors(learned=False, pose=PoseAfter.AS_AT_LAUNCH, odom=True)
"""The owner asks for a fresh start, perhaps because something wrong was learned."""
TIME_BEGAN_ANEW = Survivors(
    learned=True, pose=PoseAfter.AS_AT_LAUNCH, odom=False, clocks=False, stamp_order=False
)
"""A simulator was reset or a bag looped: the same robot and site, back at the beginning."""
OTHER_CLOCK = Survivors(learned=True, pose=PoseAfter.KEPT, odom=True, clocks=False)
"""The wheels' first message is on another clock than the sensor that stood in for them."""
NEW_DATUM = Survivors(learned=True, pose=PoseAfter.UNKNOWN, odom=True)
"""The map frame has moved on the Earth. That is refused where landmarks were mapped in it."""
SET_WORLD_POSE = Survivors(learned=True, pose=PoseAfter.GIVEN, odom=True)
SET_ODOM_POSE = Survivors(learned=True, pose=PoseAfter.KEPT, odom=False)
TOGGLE = Survivors(learned=True, pose=PoseAfter.KEPT, odom=True)
