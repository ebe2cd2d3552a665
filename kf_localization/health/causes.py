"""Every warning about a sensor, a clock or the filter. `wheel_causes` has the rest.

Each says what was seen before it guesses why. In the texts, `{name}` is the input that the warning
is about, and the other fields are the facts that `Notice.about` is given.
"""

import math

from kf_localization.health.notice import Notice, Role
from kf_localization.models.planar import Pose, wrap

# Any input.
NEVER_HEARD = Notice(
    key='never',
    observation='waiting for a first message on {topic}',
    remedy='Check that its driver runs, and {name}.topic. Other topics that would fit: {others}',
    role=Role.TIMING,
)
WHEELS_NEVER_HEARD = Notice(
    key='never',
    observation='waiting for a first message on {topic}',
    consequence='so the wheels are not used',
    remedy='Check that their driver runs, and drive.topic. Other topics that would fit: {others}',
    role=Role.ERROR,
)
SILENT = Notice(
    key='silent',
    observation='no message on {topic} for {age:.0f} s',
    consequence='{effect}',
    remedy='Check its driver, or raise {name}.timeout if this is normal',
    role=Role.TIMING,
)
SILENT_WHILE_MOVING = Notice(
    key='silent',
    observation='no message on {topic} for {age:.0f} s',
    consequence='{effect}',
    remedy='Check its driver',
    role=Role.TIMING,
)
NOT_FINITE = Notice(
    key='not finite',
    observation='messages with values that are not finite, or absurd, are dropped',
    remedy='Check the driver',
)
NO_TRANSFORM = Notice(
    key='frame',
    observation="no static transform from '{base}' to '{frame}'",
    consequence='so {meanwhile}',
    remedy='Publish it on /tf_static, or set {name}.mount or {name}.frame',
)
JOINT_IS_LATE = Notice(
    key='frame',
    observation=(
        "/tf has no transform to '{frame}' for the time of its messages, which are not used"
    ),
    remedy="Check the joint's publisher and its clock",
)
MANY_OUTLIERS = Notice(
    key='outliers',
    observation='{share:.0%} of recent measurements were rejected as outliers',
    remedy='Check {name}.mount, {noise}',
    role=Role.SYMPTOM,
)
HIGH_NIS = Notice(
    key='high nis',
    observation='errors are larger than configured (mean NIS {nis:.1f}, should be 1)',
    remedy='Check {name}.mount, or raise {noise}',
)

# Clocks.
NO_STAMPS = Notice(
    key='no stamp',
    observation='stamps are zero or do not advance',
    consequence='so arrival times are used',
    remedy='Have the driver stamp its messages',
)
TOO_LATE = Notice(
    key='too late',
    observation='messages come up to {late:.2f} s late and are dropped',
    remedy='Raise history ({history:g} s), or check its link and its clock',
    role=Role.TIMING,
)
STAMP_IN_THE_FUTURE = Notice(
    key='future',
    observation='a stamp was {ahead:.3g} s in the future',
    consequence='so its arrival time was used',
    remedy="Check the sensor's clock",
    role=Role.TIMING,
)
STAMP_LEAPT = Notice(
    key='future',
    observation='a stamp leapt {ahead:.3g} s ahead',
    consequence='so its arrival time was used',
    remedy="Check the driver's clock",
    role=Role.TIMING,
)
CLOCK_DIFFERS = Notice(
    key='clock',
    observation="stamps are steadily {size:.2f} s {side} the wheels'{effect}",
    remedy='If its clock is off, set {name}.time_offset to {offset:.2f}',
    role=Role.TIMING,
)
MESSAGES_ARE_LATE = Notice(
    key='clock',
    observation='messages come {size:.2f} s after their stamps',
    remedy=(
        'If its link or its driver is that slow, the stamps are right and are used; keep history'
        ' above that. Otherwise synchronise its clock'
    ),
    role=Role.TIMING,
)
CLOCK_IS_NOT_OURS = Notice(
    key='clock',
    observation='stamps are {size:.2f} s {side} the receiving clock',
    remedy=(
        'Synchronise the clocks, or set {name}.time_offset (and that of each sensor on that'
        ' clock) to {offset:.2f}{playback}'
    ),
    role=Role.TIMING,
)
CLOCK_COUNTS_UPTIME = Notice(
    key='sim time',
    observation='stamps count from a start, and not from 1970 as this computer does',
    remedy=(
        "On a robot, the board stamps with its uptime: synchronise it with this computer's clock,"
        ' or have the driver stamp with that. With a simulator or a bag, set use_sim_time to true'
    ),
)
CLOCK_STEPPED_BACK = Notice(
    key='step',
    observation='its clock stepped back by {step:.2f} s, which was made up for',
    remedy='Have the clock slewed, and not stepped',
)
RECORDING_PAUSED = Notice(
    key='pause',
    observation='nothing came for {pause:.0f} s while the robot drove on',
    remedy='Was the recording paused?',
)
TIME_JUMPED_BACK = Notice(
    key='time',
    observation='time jumped back by {step:.1f} s',
    consequence='so the filter started over',
    remedy='A looping bag or a simulator reset does this; otherwise check the clock',
)

# The pose and the filter.
NOTE = Notice(
    key='{key}',
    observation='{text}',
)
POSE_NOT_FOUND = Notice(
    key='searching',
    observation='the pose is not found yet',
    remedy='It takes {takes}; or set initial_pose, or publish initialpose',
)
POSE_NOT_SET = Notice(
    key='set pose',
    observation="a pose in frame '{frame}' was not set: it must be finite, and in '{world}'",
)
OUTPUT_SUSPENDED = Notice(
    key='suspended',
    observation='{effect}',
    remedy='Check the sensors that give a position',
    role=Role.TIMING,
)
CALIBRATION_AT_BOUND = Notice(
    key='{state}',
    observation='the calibration of {state} has reached its bound, {value:.3g}',
    remedy='Check the wheel geometry and sensor units',
    role=Role.SYMPTOM,
)
_COPY_IS_KEPT = 'The node keeps a copy beside it, ending in .old, before it saves'
SAVED_CALIBRATION_LEFT_OUT = Notice(
    key='saved calibration',
    observation='{path} is for another {changed}',
    consequence='so its calibration is not used',
    remedy=_COPY_IS_KEPT,
)
SAVED_DATUM_LEFT_OUT = Notice(
    key='saved datum',
    observation='{path} has a learned datum that cannot serve without datum.learn',
    consequence='so it is not used',
    remedy=_COPY_IS_KEPT,
)
SAVED_MAP_LEFT_OUT = Notice(
    key='saved map',
    observation='{path} is for another frame or datum',
    consequence='so its pose and map are not used',
    remedy=_COPY_IS_KEPT,
)
RESTORED_POSE_REFUTED = Notice(
    key='restored pose',
    observation='its measurements contradict the pose from state_file',
    consequence='so that was given up',
    remedy='If the robot is often moved while it is off, set restore_pose to false',
)
POSE_MOVED = Notice(
    key='recovered',
    observation='its measurements agreed with each other but not with the filter',
    consequence='so the pose was moved by {moved:.2f} m and {turned:.0f} deg',
    remedy=(
        'Either the robot was moved, or {name} is wrong for now. Right after a start, check the'
        ' start pose and {name}.mount'
    ),
    role=Role.SYMPTOM,
)

# IMUs.
NO_GYRO = Notice(
    key='no gyro',
    observation=(
        'its rates are all zero or have a covariance of -1, which means no gyro, and it has no'
        ' orientation to serve as one'
    ),
    remedy='Check the driver',
)
NO_ORIENTATION = Notice(
    key='no orientation',
    observation='the messages have no orientation',
    remedy='Turn off {name}.use_heading',
)
HEADING_DIFFERS = Notice(
    key='heading',
    observation='the heading steadily differed from the filter by {angle:.0f} deg',
    remedy='Check {name}.heading_offset (0 must be east), or turn off {name}.use_heading',
)
IMPOSSIBLE_FORCE = Notice(
    key='acceleration',
    observation='accelerations that are not finite, or beyond 40 g, are dropped',
    remedy='Check the driver',
)
RATES_NOT_FINITE = Notice(
    key='not finite',
    observation='rates that are not finite are dropped',
    remedy='Check the driver',
)
IMU_UPSIDE_DOWN = Notice(
    key='gravity',
    observation=(
        "gravity shows that frame '{frame}' is upside down or on its side, unlike its mounting"
    ),
    remedy='Correct its transform, or set {name}.mount',
)
TIPPED_OVER = Notice(
    key='tipped',
    observation=(
        'it shows a tilt of over 50 deg, which no wheeled robot drives at and is not fused'
    ),
    remedy='Has the robot tipped over, or the IMU come loose?',
)
GRAVITY_IN_G = Notice(
    key='no gravity',
    observation='its accelerometer seems to give gravity in g, not m/s^2',
    consequence='so the ground is taken to be flat',
    remedy='Correct its driver, or if that is right, set {name}.use_tilt to false',
)
GRAVITY_TOO_SELDOM = Notice(
    key='no gravity',
    observation='its readings come too seldom to show gravity and tilt',
    consequence='so the ground is taken to be flat',
    remedy='Correct its driver, or if that is right, set {name}.use_tilt to false',
    role=Role.TIMING,
)
NOT_GRAVITY = Notice(
    key='no gravity',
    observation='its accelerometer reads {force:.2g} m/s^2, which is not gravity',
    consequence='so the ground is taken to be flat',
    remedy='Correct its driver, or if that is right, set {name}.use_tilt to false',
)
ACCELEROMETER_TURNED = Notice(
    key='misaligned',
    observation="its accelerations are {how} against the wheels'",
    consequence='so the ground is taken to be flat',
    remedy='Check its transform or {name}.mount.yaw, and that the wheels count up going forward',
)

# GPS and poses.
NO_FIX = Notice(
    key='no fix',
    observation='the receiver has had no fix for {age:.0f} s',
    remedy='Check its view of the sky',
)
STATUS_TOO_LOW = Notice(
    key='no fix',
    observation='its fixes have been below {name}.min_status for {age:.0f} s',
    remedy=(
        'Check its corrections and its view of the sky. If it does have RTK, its driver may not'
        ' mark that, as gpsd_client does not: lower {name}.min_status'
    ),
)
MAP_LIES_OTHERWISE = Notice(
    key='datum',
    observation=(
        "its fixes lie {apart:.1f} m from the robot's place on the map, and their track is turned"
        ' by {turn:.0f} deg'
    ),
    consequence='so they are not used',
    remedy=(
        'Say where the map lies on Earth with datum.latitude, datum.longitude and datum.yaw, or'
        ' set datum.learn'
    ),
    role=Role.CAUSE,
)
STATUS_UNKNOWN = Notice(
    key='status -2',
    observation='fixes have status -2 (unknown) but a plausible position, and are not fused',
    remedy='Have the driver set the status, or set {name}.accept_unknown_status',
)
IMPOSSIBLE_FIX = Notice(
    key='impossible position',
    observation='fixes at 0/0, out of range or not finite claim a good status and are dropped',
    remedy='Check the driver',
)
FAR_FROM_THE_DATUM = Notice(
    key='far from the datum',
    observation='fixes lie over {limit:.0f} km from the datum and are dropped',
    remedy='Check datum.latitude and datum.longitude',
)
TOO_UNCERTAIN = Notice(
    key='too uncertain',
    observation='positions that state an error above 1 km are dropped',
    remedy='If that is untrue, set {name}.use_message_covariance to false',
)
OTHER_WORLD_FRAME = Notice(
    key='world frame',
    observation="poses are in frame '{frame}', which is taken to be '{world}'",
    remedy='Publish the transform between them on /tf_static, or change map_frame',
)
FIX_REPEATS = Notice(
    key='repeated',
    observation='its driver repeats one fix while the wheels cover {driven:.0f} m',
    consequence='so the repeats are ignored',
    remedy='Check that the receiver is still heard',
)
RTK_WITHOUT_COVARIANCE = Notice(
    key='no covariance',
    observation='its fixes state no covariance',
    consequence=(
        'so they are taken to be {sigma:g} m off, though they scatter by under {scatter:g} m'
    ),
    remedy='If it has RTK, set {name}.sigma to its error, such as 0.03',
)
FIXES_SCATTER = Notice(
    key='scatter',
    observation='positions scatter {factor:.1f} times more than their stated error',
    consequence='so they are trusted less',
    remedy='Correct the driver, or raise {name}.sigma_scale',
)
FIXES_WANDER_AT_REST = Notice(
    key='parked',
    observation=(
        'its positions have moved by {apart:.1f} m while the wheels and the gyro show the robot'
        ' at rest'
    ),
    consequence='so they are not followed until it drives',
    remedy='Check what it can see',
    role=Role.CAUSE,
)
ANTENNAS_SWAPPED = Notice(
    key='mismatch',
    observation='the line from {other} to it is {how} against the way that the robot drives',
    consequence='so it is not fused',
    remedy=(
        'Are the antennas swapped? Check {name}.mount and {other}.mount, and that the wheels'
        ' count up going forward'
    ),
    role=Role.CAUSE,
)

# Further odometry and velocities.
OTHER_SCALE = Notice(
    key='mismatch',
    observation="its distances are {scale:.2g} times the wheels'",
    consequence='so it is not fused',
    remedy='A plain corridor does this for a while; if it lasts, check its scale and the wheels',
)
OTHER_MOTION = Notice(
    key='mismatch',
    observation="its motion differs from the wheels'",
    consequence='so it is not fused',
    remedy='A plain corridor does this, or things that move in its view; or the wheels slip',
)
SENSOR_TURNED = Notice(
    key='mismatch',
    observation='it shows the robot going {how}',
    consequence='so it is not fused',
    remedy='Check its transform or {name}.mount.yaw, and that the wheels count up going forward',
)
SENSOR_MIRRORED = Notice(
    key='mismatch',
    observation='it turns against the robot, as in a mirror',
    consequence='so it is not fused',
    remedy='Is it upside down? Check its transform or {name}.mount.roll',
)
COURSE_TURNED = Notice(
    key='mismatch',
    observation='it shows the robot going {how}',
    consequence='so it is not fused',
    remedy='Have the driver publish east, north and up',
)
COURSE_MIRRORED = Notice(
    key='mismatch',
    observation='it turns against the robot, as in a mirror',
    consequence='so it is not fused',
    remedy='Most likely it gives north, east and down. Have the driver publish east, north and up',
)

# Landmarks.
TOO_MANY_SIGHTINGS = Notice(
    key='too many',
    observation='a message with {count} sightings was dropped; the limit is {limit}',
    remedy='Filter them in the detector',
)
UNKNOWN_IDS = Notice(
    key='unknown id',
    observation='sightings of unknown ids ({ids}) are ignored',
    remedy='Add them to the map, or set {name}.discover',
)
UNKNOWN_BEACON = Notice(
    key='unknown beacon',
    observation=(
        'ranges in frame {frame!r} are ignored, since that is not {name}.frame_prefix followed by'
        ' an id of {name}.map_file'
    ),
)
BEACON_DISAGREES = Notice(
    key='beacon {id}',
    observation='ranges to beacon {id} keep disagreeing with the others, and are left out',
    remedy='Check its place in {name}.map_file, and what stands in its way',
)
MAP_FULL = Notice(
    key='map full',
    observation=(
        'the map has reached its limit of {limit} discovered landmarks, and still localizes on'
        ' those'
    ),
    remedy='Save it and load it as map_file, or raise max_discovered_landmarks',
)
NOTHING_MATCHES = Notice(
    key='unmatched',
    observation='{share:.0%} of recent sightings match no landmark',
    remedy='Unless they are clutter, the robot is lost: publish initialpose',
)
LANDMARK_DISAGREES = Notice(
    key='landmark {id}',
    observation='landmark {id} keeps disagreeing with the map and is ignored',
    remedy='Was it moved or misread?',
)

# The node.
UNDECODABLE = Notice(
    key='{topic}',
    observation='messages on {topic} cannot be decoded',
    remedy='Is their ROS distribution another?',
)
OTHER_TYPE = Notice(
    key='type',
    observation='{topic} carries {found}, not {wanted}',
    remedy='Check {name}.topic and {name}.type',
)
TYPE_NOT_INSTALLED = Notice(
    key='type',
    observation='{topic} carries {found}, whose package is not installed here',
)
STATE_NOT_SAVED = Notice(
    key='state file',
    observation='{fault}',
    remedy='Nothing will be kept for the next start; check state_file',
)
NO_CLOCK = Notice(
    key='no clock',
    observation='use_sim_time is true, but nothing has come on /clock',
    remedy='Publish it, or set use_sim_time to false',
)
RIVAL_TRANSFORM = Notice(
    key='{parameter}',
    observation=(
        "another node also publishes the transform to '{child}', as this does from '{parent}'"
    ),
    remedy='Turn it off there, or here with {parameter} (or publish_tf) set to false{more}',
)
NODE_STALLED = Notice(
    key='stall',
    observation='this node was not run for {pause:.1f} s',
    consequence='so its estimates were late',
    remedy="Check the computer's load and memory",
)
NODE_OVERLOADED = Notice(
    key='overload',
    observation=(
        'this node cannot keep up with its messages, though it takes {share:.0%} of a core'
    ),
    consequence='so its estimates are late',
    remedy='Most come from {busiest}. Publish them less often, or set max_output_rate',
)
NODE_STARVED = Notice(
    key='overload',
    observation='this node cannot keep up with its messages, and gets only {share:.0%} of a core',
    consequence='so its estimates are late',
    remedy="Check the computer's load. Most messages come from {busiest}",
)
WARNINGS_FORGOTTEN = Notice(
    key='forgotten',
    observation='there were over {limit} different warnings',
    consequence='so the oldest of the most numerous kind are no longer listed',
    remedy='Mend that kind first',
)


def pose_moved(before: Pose, after: Pose) -> Notice:
    """Word the warning for a pose that had to be found again."""
    turned = abs(math.degrees(wrap(after[2] - before[2])))
    return POSE_MOVED.about(moved=math.dist(before[:2], after[:2]), turned=turned)
