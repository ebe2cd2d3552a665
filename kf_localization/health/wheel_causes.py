"""Every warning about the wheels and the gyro that is compared with them.

Each says what was seen before it guesses why. In the texts, `{name}` is the input that the warning
is about, and the other fields are the facts that `Notice.about` is given.
"""

from kf_localization.health.notice import Notice, Role

# Joint states.
JOINTS_MISSING = Notice(
    key='joints',
    observation='waiting for the joints {missing}; messages have {present}',
    remedy='Check drive.{lists}',
)
SECOND_PUBLISHER = Notice(
    key='second publisher',
    observation='zero positions come between real ones and are ignored',
    remedy='Stop the second publisher on {topic}, most likely joint_state_publisher',
)
POSITION_RESET = Notice(
    key='reset',
    observation='the position of {source} fell back to zero',
    consequence='which was ignored',
    remedy='Did its driver restart?',
)
POSITION_JUMPED = Notice(
    key='jump',
    observation='the position of {source} took an impossible step',
    consequence='which was ignored',
    remedy=(
        'An overflow does this once; if it goes on, check drive.position_scale and'
        ' drive.max_speed, and for a second publisher'
    ),
)
POSITION_FROZEN = Notice(
    key='frozen',
    observation='the position of {source} stands still while its velocity does not',
    consequence='so that is used',
)
POSITION_ALIASED = Notice(
    key='aliased',
    observation='the position of {source} wraps and comes too seldom to tell how often',
    remedy='Publish it faster, or with velocities',
)
IMPOSSIBLE_SPEED = Notice(
    key='speed',
    observation='the speed of {source} is missing or impossible',
    remedy='Check drive.velocity_scale and drive.max_speed',
)
VELOCITY_UNITS = Notice(
    key='units',
    observation='joint velocities differ from positions by a factor of {gain:.3g}',
    remedy='Positions are used; drive.velocity_scale {fitting:.3g} would match them',
)
VELOCITIES_IN_METRES = Notice(
    key='units',
    observation=(
        'joint velocities differ from positions by a factor of {gain:.3g} (they look like m/s,'
        ' not rad/s)'
    ),
    remedy='Positions are used; drive.velocity_scale {fitting:.3g} would match them',
)
STEERING_SILENT = Notice(
    key='steering',
    observation='the position of {joint} no longer comes',
    consequence='so its last one is used',
    remedy='Check its driver',
)

# A driver's odometry.
POSE_RESET = Notice(
    key='reset',
    observation='its pose fell back to zero',
    consequence='which was ignored',
    remedy='Did its driver restart?',
)
POSE_JUMPED = Notice(
    key='jump',
    observation='its pose took an impossible step',
    consequence='which was ignored',
    remedy='If that goes on, look for a second publisher, or set drive.use_pose to false',
)
POSE_FROZEN = Notice(
    key='frozen',
    observation='its pose stands still while its twist does not',
    consequence='so that is used',
)
POSITION_STUCK = Notice(
    key='no position',
    observation='its pose turns but stays in one place while its twist travels',
    consequence='so the twist gives the distance',
    remedy='Have its driver fill in the position, which survives lost messages',
)
TRACK_IS_LOST = Notice(
    key='lost',
    observation='its odometry says that it has lost its track',
    consequence='so the other sensors carry on without it',
    remedy='Check what its camera or lidar can see',
)
TWIST_DIFFERS = Notice(
    key='twist',
    observation='its twist shows {ratio:.2g} times the motion of its pose, which is used',
    remedy='If the twist is the right one, set drive.use_pose to false',
)

# Wheels against each other, and against the other sensors.
WHEEL_IS_DEAD = Notice(
    key='wheel',
    observation='the wheel {wheel} does not count while the robot moves',
    consequence='so the others are used',
    remedy='Check its encoder and cable',
    role=Role.SYMPTOM,
)
WHEEL_SPINS = Notice(
    key='wheel',
    observation='the wheel {wheel} turns without moving the robot that way',
    consequence='so the others are used',
    remedy='Check its grip and its hub',
    role=Role.SYMPTOM,
)
WHEELS_AT_ODDS = Notice(
    key='at odds',
    observation='the wheels contradict each other, and no single one explains it',
    remedy=(
        'Check the order of the joints, drive.reversed_wheel_names, and the sign of'
        ' drive.steering_scale'
    ),
)
WHEELS_OVERRULED = Notice(
    key='wheels',
    observation=(
        "the wheels' account of the motion is wrong by the other sensors, which are followed"
    ),
    remedy='Is the robot stuck, sliding or being carried?',
    role=Role.SYMPTOM,
)
FEELS_CARRIED = Notice(
    key='wheels',
    observation='the accelerometer shows the robot moving while the wheels stand',
    remedy='The wheels are followed, with more doubt. Is it being carried?',
    role=Role.SYMPTOM,
)
FEELS_OTHER_SPEED = Notice(
    key='wheels',
    observation='the accelerometer shows the robot at another speed than the wheels',
    remedy=(
        'The wheels are followed, with more doubt. Was there a collision, do they slip, or does'
        ' the driver drop the sign in reverse?'
    ),
    role=Role.SYMPTOM,
)
WHEELS_SKID = Notice(
    key='slip',
    observation='the wheels disagreed with the gyro {share:.0%} of the time',
    consequence='so they slip or skid; the gyro is followed',
    remedy='If usual, raise drive.turn_noise',
    role=Role.SYMPTOM,
)

# The geometry.
# This one has no text: it only holds back the symptoms until the cause can be named.
GEOMETRY_RELEARNED = Notice(
    key='geometry',
    observation='',
    role=Role.CAUSE,
)
DISTANCES_DIFFER = Notice(
    key='geometry',
    observation='the robot covers {factor:.2g} times the distance that its wheels show',
    remedy='Check the geometry: {fitting} would fit',
)
TURNS_DIFFER = Notice(
    key='geometry',
    observation='the robot turns {factor:.2g} times as far as its wheels show',
    remedy='Check the geometry: {fitting} would fit',
)
TURNS_OR_GYRO_DIFFER = Notice(
    key='geometry',
    observation='the gyro reads {factor:.2g} times the turn of the wheels',
    remedy="Check the geometry: {fitting} would fit, unless {gyro}'s driver has the wrong range",
    role=Role.CAUSE,
)
PIVOT_FAR_OFF = Notice(
    key='pivot',
    observation='the robot seems to turn about x {x:.2f} m, y {y:.2f} m of its base frame',
    remedy=(
        'If it does not, the pose is off by that much: check {mounts} or the transform. If it'
        ' does, set drive.pivot_x and drive.pivot_y'
    ),
)

# The gyro.
GYRO_RANGE = Notice(
    key='range',
    observation='the gyro reads {factor:.2g} times the true turn, which is made up for',
    remedy="Check its driver's range",
)
GYRO_IN_DEGREES = Notice(
    key='mismatch',
    observation='the gyro reads {ratio:.0f} times the turn of the wheels',
    consequence='so it seems to be in deg/s and is not fused',
    remedy='Make the driver publish rad/s',
    role=Role.CAUSE,
)
WHEELS_AGAINST_GYRO = Notice(
    key='mismatch',
    observation='the wheels turn against the gyro',
    remedy=(
        'Most likely left and right are swapped in drive.left_wheel_names and'
        ' drive.right_wheel_names; or wheels are reversed (drive.reversed_wheel_names), or the'
        ' IMU is upside down ({name}.mount.roll)'
    ),
    role=Role.CAUSE,
)
STEERING_AGAINST_GYRO = Notice(
    key='mismatch',
    observation='the wheels turn against the gyro',
    remedy=(
        'Most likely the steering counts up to the right (set drive.steering_scale to -1), or the'
        ' IMU is upside down ({name}.mount.roll)'
    ),
    role=Role.CAUSE,
)
GYRO_SEES_NO_TURN = Notice(
    key='mismatch',
    observation='the wheels report turns that the gyro does not see',
    remedy=(
        'If that passes, it was a slip. If not, one wheel is reversed'
        ' (drive.reversed_wheel_names), or the IMU is dead or on its side ({name}.mount)'
    ),
    role=Role.CAUSE,
)
GYRO_FROZEN = Notice(
    key='frozen',
    observation='the gyro repeats one value whatever the wheels do, and is not fused',
    remedy='Restart its driver, or if that is only in fast turns, widen its range',
    role=Role.CAUSE,
)
GYRO_MISSES_TURNS = Notice(
    key='misses turns',
    observation='the gyro seems to miss a turn of {rate:.1f} deg/s, and is trusted less',
    remedy=(
        'Some take a slow curve for their bias, or have a dead band: turn that off in its driver'
    ),
)
