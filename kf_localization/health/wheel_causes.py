"""Every warning about the wheels and the gyro that is compared with them.

Each says what was seen before it guesses why. `{name}` is the input that it is about.
"""

from kf_localization.health.outcome import Notice, Role

# Joint states.
JOINTS_MISSING = Notice(
    'joints', 'waiting for the joints {missing}; messages have {present}. Check drive.{lists}'
)
SECOND_PUBLISHER = Notice(
    'second publisher',
    'zero positions come between real ones and are ignored. Stop the second publisher on'
    ' {topic}, most likely joint_state_publisher',
)
POSITION_RESET = Notice(
    'reset',
    'the position of {source} fell back to zero; that was ignored. Did its driver restart?',
)
POSITION_JUMPED = Notice(
    'jump',
    'the position of {source} took an impossible step, which was ignored. An overflow does'
    ' this once; if it goes on, check drive.position_scale and drive.max_speed, and for a'
    ' second publisher',
)
POSITION_FROZEN = Notice(
    'frozen', 'the position of {source} stands still while its velocity does not, so that is used'
)
POSITION_ALIASED = Notice(
    'aliased',
    'the position of {source} wraps and comes too seldom to tell how often. Publish it'
    ' faster, or with velocities',
)
IMPOSSIBLE_SPEED = Notice(
    'speed',
    'the speed of {source} is missing or impossible. Check drive.velocity_scale and'
    ' drive.max_speed',
)
VELOCITY_UNITS = Notice(
    'units',
    'joint velocities differ from positions by a factor of {gain:.3g}. Positions are used;'
    ' drive.velocity_scale {fitting:.3g} would match them',
)
VELOCITIES_IN_METRES = Notice(
    'units',
    'joint velocities differ from positions by a factor of {gain:.3g} (they look like m/s,'
    ' not rad/s). Positions are used; drive.velocity_scale {fitting:.3g} would match them',
)
STEERING_SILENT = Notice(
    'steering',
    'the position of {joint} no longer comes, so its last one is used. Check its driver',
)

# A driver's odometry.
POSE_RESET = Notice(
    'reset', 'its pose fell back to zero; that was ignored. Did its driver restart?'
)
POSE_JUMPED = Notice(
    'jump',
    'its pose took an impossible step, which was ignored. If that goes on, look for a second'
    ' publisher, or set drive.use_pose to false',
)
POSE_FROZEN = Notice('frozen', 'its pose stands still while its twist does not, so that is used')
POSITION_STUCK = Notice(
    'no position',
    'its pose turns but stays in one place while its twist travels, so the twist gives the'
    ' distance. Have its driver fill in the position, which survives lost messages',
)
TRACK_IS_LOST = Notice(
    'lost',
    'its odometry says that it has lost its track, so the other sensors carry on without it.'
    ' Check what its camera or lidar can see',
)
TWIST_DIFFERS = Notice(
    'twist',
    'its twist shows {ratio:.2g} times the motion of its pose, which is used. If the twist is'
    ' the right one, set drive.use_pose to false',
)

# Wheels against each other, and against the other sensors.
WHEEL_IS_DEAD = Notice(
    'wheel',
    'the wheel {wheel} does not count while the robot moves, so the others are used. Check'
    ' its encoder and cable',
    Role.SYMPTOM,
)
WHEEL_SPINS = Notice(
    'wheel',
    'the wheel {wheel} turns without moving the robot that way, so the others are used. Check'
    ' its grip and its hub',
    Role.SYMPTOM,
)
WHEELS_AT_ODDS = Notice(
    'at odds',
    'the wheels contradict each other, and no single one explains it. Check the order of the'
    ' joints, drive.reversed_wheel_names, and the sign of drive.steering_scale',
)
WHEELS_OVERRULED = Notice(
    'wheels',
    "the wheels' account of the motion is wrong by the other sensors, which are followed. Is"
    ' the robot stuck, sliding or being carried?',
    Role.SYMPTOM,
)
FEELS_CARRIED = Notice(
    'wheels',
    'the accelerometer shows the robot moving while the wheels stand. The wheels are'
    ' followed, with more doubt. Is it being carried?',
    Role.SYMPTOM,
)
FEELS_OTHER_SPEED = Notice(
    'wheels',
    'the accelerometer shows the robot at another speed than the wheels. The wheels are'
    ' followed, with more doubt. Was there a collision, do they slip, or does the driver drop'
    ' the sign in reverse?',
    Role.SYMPTOM,
)
WHEELS_SKID = Notice(
    'slip',
    'the wheels disagreed with the gyro {share:.0%} of the time, so they slip or skid; the'
    ' gyro is followed. If usual, raise drive.turn_noise',
    Role.SYMPTOM,
)

# The geometry.
# This one has no text: it only holds back the symptoms until the cause can be named.
GEOMETRY_RELEARNED = Notice('geometry', '', Role.CAUSE)
DISTANCES_DIFFER = Notice(
    'geometry',
    'the robot covers {factor:.2g} times the distance that its wheels show. Check the'
    ' geometry: {fitting} would fit',
)
TURNS_DIFFER = Notice(
    'geometry',
    'the robot turns {factor:.2g} times as far as its wheels show. Check the geometry:'
    ' {fitting} would fit',
)
TURNS_OR_GYRO_DIFFER = Notice(
    'geometry',
    'the gyro reads {factor:.2g} times the turn of the wheels. Check the geometry: {fitting}'
    " would fit, unless {gyro}'s driver has the wrong range",
    Role.CAUSE,
)
PIVOT_FAR_OFF = Notice(
    'pivot',
    'the robot seems to turn about x {x:.2f} m, y {y:.2f} m of its base frame. If it does'
    ' not, the pose is off by that much: check {mounts} or the transform. If it does, set'
    ' drive.pivot_x and drive.pivot_y',
)

# The gyro.
GYRO_RANGE = Notice(
    'range',
    'the gyro reads {factor:.2g} times the true turn, which is made up for. Check its'
    " driver's range",
)
GYRO_IN_DEGREES = Notice(
    'mismatch',
    'the gyro reads {ratio:.0f} times the turn of the wheels, so it seems to be in deg/s and'
    ' is not fused. Make the driver publish rad/s',
    Role.CAUSE,
)
WHEELS_AGAINST_GYRO = Notice(
    'mismatch',
    'the wheels turn against the gyro. Most likely left and right are swapped in'
    ' drive.left_wheel_names and drive.right_wheel_names; or wheels are reversed'
    ' (drive.reversed_wheel_names), or the IMU is upside down ({name}.mount.roll)',
    Role.CAUSE,
)
STEERING_AGAINST_GYRO = Notice(
    'mismatch',
    'the wheels turn against the gyro. Most likely the steering counts up to the right (set'
    ' drive.steering_scale to -1), or the IMU is upside down ({name}.mount.roll)',
    Role.CAUSE,
)
GYRO_SEES_NO_TURN = Notice(
    'mismatch',
    'the wheels report turns that the gyro does not see. If that passes, it was a slip. If not,'
    ' one wheel is reversed (drive.reversed_wheel_names), or the IMU is dead or on its side'
    ' ({name}.mount)',
    Role.CAUSE,
)
GYRO_FROZEN = Notice(
    'frozen',
    'the gyro repeats one value whatever the wheels do, and is not fused. Restart its driver,'
    ' or if that is only in fast turns, widen its range',
    Role.CAUSE,
)
GYRO_MISSES_TURNS = Notice(
    'misses turns',
    'the gyro seems to miss a turn of {rate:.1f} deg/s, and is trusted less. Some take a slow'
    ' curve for their bias, or have a dead band: turn that off in its driver',
)
