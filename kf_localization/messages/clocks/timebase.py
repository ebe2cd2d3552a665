"""The time axis that all inputs share, and the stamps that the output gets from it.

The package's docstring explains the words. Times are nanoseconds, unless another unit is given.
"""

from kf_localization.messages.records import SECOND

CLOCK_STEP = 60 * SECOND
"""A longer leap forward is a clock being set, and not a gap in the messages, ns."""
SMALLEST_STEP = SECOND // 20
"""A stamp that is older than the last by less is jitter, and not a clock that was set back, ns."""
LEAP = SECOND // 5
"""A stamp that gains more than this on its arrival is suspect, ns."""
PATIENCE = SECOND // 2
"""How long stamps may be useless before arrival times take their place, ns."""
PLAYBACK = 10 * SECOND
"""Stamps further from the receiving clock are more likely a bag's or a simulator's, ns."""
LONGEST_UPTIME = 300_000_000 * SECOND
"""A smaller time counts from a board's or a simulator's start, and not from 1970, ns.

This is about ten years.
"""
LONGEST_LATENCY = 4.0
"""No link or driver is steadily slower; stamps that are further behind are another clock's, s."""
_BURST = 1.0
"""Messages that have queued up are read within this time, s."""


class Timebase:
    """Ties shifted stamps to the estimator's time, to arrivals and to the published stamps.

    The reference writes it, and the followers read it.
    """

    def __init__(self) -> None:
        self.epoch = 0
        """The shifted stamp of the estimator's time zero."""
        self.is_running = False
        """Whether a reference has set the epoch."""
        self.lead = 0
        """The shifted stamp of the reference's latest message, less its arrival."""
        self.backlog = 0
        """How much later than usual the reference's messages are being read, as after a stall."""
        self.shifts: tuple[int, ...] = (0,)
        """The shifts that have made up for steps back of the reference's clock.

        The present one is first. The others are kept since a step may be undone, and since a
        sensor may have stepped with an earlier one.
        """
        self.receiver_shift = 0
        """The shift that makes up for all steps back of the receiving clock."""
        self.has_stepped = False
        """Whether any clock has ever stepped back."""
        self.receiver_leapt = False
        """Whether the receiving clock has just been set forward, as when first synchronised."""
        self.receiver_leap = 0
        """By how much the receiving clock was last set forward."""
        self.published = 0
        """The stamp for the latest estimate's messages."""
        self._receiver_shift_when_published = 0
        self._shifted_when_published = 0
        """The shifted stamp that `published` stands for."""

    def seconds(self, stamp: int) -> float:
        """Return the estimator's time for a shifted stamp, s."""
        return (stamp - self.epoch) / SECOND

    def follow_receiver(self, change: int) -> float:
        """Take a change of the receiving clock, and return how many seconds really passed."""
        if 0 <= change <= CLOCK_STEP:
            return change / SECOND
        if change < -SMALLEST_STEP:
            self.receiver_shift -= change
            self.has_stepped = True
        elif change > CLOCK_STEP:
            self.receiver_leapt = True
            self.receiver_leap = change
        return 0.0

    def publish(self, stamp: int, arrival: int, period: int) -> None:
        """Set `published` for an estimate at a shifted stamp; they usually come every `period`.

        Until a clock steps back, that is the shifted stamp itself. From then on it is given on
        whichever clock is nearest to the receiving one, which the listeners are taken to share.
        """
        previous = self._shifted_when_published
        self._shifted_when_published = stamp
        if not self.has_stepped:
            self.published = stamp
            return
        on_receiving_clock = arrival - self.receiver_shift
        choices = (
            stamp,  # As if no clock had stepped.
            stamp - self.shifts[0],  # On the reference's clock as it is now.
            stamp - self.receiver_shift,  # Stepped back with the receiving clock.
        )
        nearest = min(choices, key=lambda each: abs(each - on_receiving_clock))

        # After a silence of the wheels, beats have already covered most of their period.
        period = min(period, stamp - previous)
        # Listeners' clocks went back only as far as ours. The rest is made up at half speed.
        receiver_went_back = self.receiver_shift - self._receiver_shift_when_published
        self._receiver_shift_when_published = self.receiver_shift
        earliest = self.published - receiver_went_back + max(period // 2, 1)
        is_catching_up = 0 < earliest - nearest < CLOCK_STEP
        self.published = earliest if is_catching_up else nearest


class StampOrder:
    """Keeps published stamps from going back, as they would when late wheels take over."""

    def __init__(self) -> None:
        self._last_stamp = 0
        """The last published stamp that was admitted."""
        self._receiver_shift = 0
        """The timebase's `receiver_shift` at that time."""
        self._admitted_at = 0.0
        """That time, as `Health.now` gives it, s."""

    def admits(self, timebase: Timebase, now: float) -> bool:
        """Tell whether an estimate with the timebase's latest stamp may go out at `now`, s."""
        behind = self._last_stamp - timebase.published
        if behind >= 0:
            listeners_went_back = timebase.receiver_shift != self._receiver_shift
            will_not_catch_up = behind > PLAYBACK and now - self._admitted_at > _BURST
            if not (listeners_went_back or will_not_catch_up):
                return False
        self._last_stamp = timebase.published
        self._receiver_shift = timebase.receiver_shift
        self._admitted_at = now
        return True
