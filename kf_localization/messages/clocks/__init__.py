"""Decides the time of each message, on a robot whose clocks may differ, step or stand still.

The estimator needs one time that only goes forward. A robot has several clocks: each board stamps
its messages with its own, and this computer receives them by another. This package makes the one
from the many. Times here are integer nanoseconds, unless a docstring gives another unit.

The words that it uses:

raw stamp
    The stamp in a message's header, as it came.
receiving clock
    The node's own clock: this computer's, `/clock` with `use_sim_time`, or a bag's receive times.
arrival
    The time on the receiving clock at which a message came, plus `Timebase.receiver_shift`. That
    makes up for each step back of the receiving clock, so arrivals go on through such a step.
shifted stamp
    A raw stamp, plus its input's `time_offset`, plus a *shift* that makes up for each step back of
    the clock that stamped it. The shifted stamps of all inputs can be compared with each other.
timebase
    The time axis of the shifted stamps, and what ties it to the estimator and to the receiving
    clock (`timebase.Timebase`).
reference
    The one input whose stamps move the timebase on: the wheels, or until they are first heard, a
    sensor that *stands in* for them (`reference.ReferenceClock`).
follower
    Each sensor's clock. Its stamps are checked against the timebase, and never move it
    (`follower.FollowerClock`).
beat
    A moment at which the node publishes though the wheels are silent. It is timed by the receiving
    clock (`keeper.Timekeeper`, which also holds all of the above for a pipeline).

They are related by:

    shifted stamp    = raw stamp + time_offset + shift
    lead             = shifted stamp - arrival          of the reference's latest message
    now              = arrival + lead                   an arrival, put on the timebase
    delay            = now - shifted stamp              of a follower's message
    estimator's time = (shifted stamp - epoch) / SECOND

A message whose stamp cannot be right gets `now` in its place. A stamp is *frozen* if it stays the
same while messages keep coming. It has *leapt* if it has advanced much further since the last
message than the arrival has; the difference of the two advances is its *gain*.

A step back of the robot's clock is made up for by a shift, and a large step forward by moving the
epoch. See "Time" in docs/model.md for what the user sees.
"""
