"""The estimator's own time, and how it relates to stamps and to the receiving clock."""

from kf_localization.messages.clocks.stamps import CLOCK_STEP, SMALLEST_STEP
from kf_localization.messages.records import SECOND


class Timebase:
    """Time here never steps. Stamps and arrival times are shifted to make up for their steps."""

    def __init__(self) -> None:
        self.epoch = 0
        """The shifted stamp of the estimator's time zero."""
        self.is_running = False
        self.lead = 0
        """How far shifted stamps are ahead of shifted arrival times."""
        self.backlog = 0
        """How much later than usual messages are being read, as after a stall."""
        self.shifts: tuple[int, ...] = (0,)
        """What has made up for steps back of the robot's clock, the present one first."""
        self.receiver_shift = 0
        """What makes up for steps back of the receiving clock."""
        self.has_stepped = False
        """Whether any clock has ever stepped back."""
        self.receiver_leapt = False
        """Whether the receiving clock has just been set forward, as when first synchronised."""
        self.receiver_leap = 0
        """By how much."""
        self.published = 0
        """The latest stamp that went out."""
        self._published_shift = 0

    def seconds(self, stamp: int) -> float:
        """Return the estimator's time for a shifted stamp."""
        return (stamp - self.epoch) / SECOND

    def follow_receiver(self, change: int) -> float:
        """Take a change of the receiving clock, and return how many seconds really passed."""
        if 0 <= change <= CLOCK_STEP:
            return change / SECOND
        if change < -SMALLEST_STEP:
            self.receiver_shift, self.has_stepped = self.receiver_shift - change, True
        if change > CLOCK_STEP:
            self.receiver_leapt, self.receiver_leap = True, change
        return 0.0

    def publish(self, stamp: int, arrival: int, period: int) -> None:
        """Set `published` for a shifted stamp, on the clock nearest to the receiving one."""
        if not self.has_stepped:
            self.published = stamp
            return
        received = arrival - self.receiver_shift
        choices = stamp, stamp - self.shifts[0], stamp - self.receiver_shift
        nearest = min(choices, key=lambda each: abs(each - received))
        # Listeners' clocks went back only as far as ours. The rest is made up at half speed.
        stepped = self.receiver_shift - self._published_shift
        earliest = self.published - stepped + max(period // 2, 1)
        self._published_shift = self.receiver_shift
        self.published = earliest if 0 < earliest - nearest < CLOCK_STEP else nearest
