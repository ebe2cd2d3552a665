"""A drive that is known only by the odometry that its driver works out.

Such a message gives two accounts of the motion. The steps of its pose are *counted*: they survive
lost messages, and are preferred. What its twist adds up to is *claimed*, and serves where the pose
is absent, late or wrong. A `Twist` holds either a velocity or a *step*, the motion over an
interval.

    drive.py          the type of drive, and its imagined wheels
    reader.py         checks each message, and chooses between the two accounts for a tick
    mounted_frame.py  brings the pose and the twist of a camera or a lidar into the base frame
    twist_steps.py    integrates the twist, and leaves out its spikes
    pose_steps.py     takes the pose's steps, and leaves out its resets, jumps and freezes
"""
