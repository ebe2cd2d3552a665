"""Every warning about a sensor, a clock or the filter. `wheel_causes` has the rest.

Each says what was seen before it guesses why. `{name}` is the input that it is about.
"""

import math

from kf_localization.health.outcome import Notice, Role
from kf_localization.models.planar import Pose, wrap

# Any input.
NEVER_HEARD = Notice(
    'never',
    'waiting for a first message on {topic}. Check that its driver runs, and {name}.topic.'
    ' Other topics that would fit: {others}',
    Role.TIMING,
)
WHEELS_NEVER_HEARD = Notice(
    'never',
    'waiting for a first message on {topic}, so the wheels are not used. Check that their driver'
    ' runs, and drive.topic. Other topics that would fit: {others}',
    Role.ERROR,
)
SILENT = Notice(
    'silent',
    'no message on {topic} for {age:.0f} s; {effect}. Check its driver, or raise'
    ' {name}.timeout if this is normal',
    Role.TIMING,
)
SILENT_WHILE_MOVING = Notice(
    'silent', 'no message on {topic} for {age:.0f} s; {effect}. Check its driver', Role.TIMING
)
NOT_FINITE = Notice(
    'not finite',
    'messages with values that are not finite, or absurd, are dropped. Check the driver',
)
NO_TRANSFORM = Notice(
    'frame',
    "no static transform from '{base}' to '{frame}', so {meanwhile}. Publish it on"
    ' /tf_static, or set {name}.mount or {name}.frame',
)
JOINT_IS_LATE = Notice(
    'frame',
    "/tf has no transform to '{frame}' for the time of its messages, which are not used."
    " Check the joint's publisher and its clock",
)
MANY_OUTLIERS = Notice(
    'outliers',
    '{share:.0%} of recent measurements were rejected as outliers. Check {name}.mount, {noise}',
    Role.SYMPTOM,
)
HIGH_NIS = Notice(
    'high nis',
    'errors are larger than configured (mean NIS {nis:.1f}, should be 1). Check {name}.mount,'
    ' or raise {noise}',
)

# Clocks.
NO_STAMPS = Notice(
    'no stamp',
    'stamps are zero or do not advance, so arrival times are used. Have the driver stamp its'
    ' messages',
)
TOO_LATE = Notice(
    'too late',
    'messages come up to {late:.2f} s late and are dropped. Raise history ({history:g} s), or'
    ' check its link and its clock',
    Role.TIMING,
)
STAMP_IN_THE_FUTURE = Notice(
    'future',
    'a stamp was {ahead:.3g} s in the future, so its arrival time was used. Check the'
    " sensor's clock",
    Role.TIMING,
)
STAMP_LEAPT = Notice(
    'future',
    "a stamp leapt {ahead:.3g} s ahead, so its arrival time was used. Check the driver's clock",
    Role.TIMING,
)
CLOCK_DIFFERS = Notice(
    'clock',
    "stamps are steadily {size:.2f} s {side} the wheels'{effect}. If its clock is off, set"
    ' {name}.time_offset to {offset:.2f}',
    Role.TIMING,
)
MESSAGES_ARE_LATE = Notice(
    'clock',
    'messages come {size:.2f} s after their stamps. If its link or its driver is that slow, the'
    ' stamps are right and are used; keep history above that. Otherwise synchronise its clock',
    Role.TIMING,
)
CLOCK_IS_NOT_OURS = Notice(
    'clock',
    'stamps are {size:.2f} s {side} the receiving clock. Synchronise the clocks, or set'
    ' {name}.time_offset (and that of each sensor on that clock) to {offset:.2f}{playback}',
    Role.TIMING,
)
CLOCK_COUNTS_UPTIME = Notice(
    'sim time',
    'stamps count from a start, and not from 1970 as this computer does. On a robot, the'
    " board stamps with its uptime: synchronise it with this computer's clock, or have the"
    ' driver stamp with that. With a simulator or a bag, set use_sim_time to true',
)
CLOCK_STEPPED_BACK = Notice(
    'step',
    'its clock stepped back by {step:.2f} s, which was made up for. Have the clock slewed,'
    ' and not stepped',
)
RECORDING_PAUSED = Notice(
    'pause', 'nothing came for {pause:.0f} s while the robot drove on. Was the recording paused?'
)
TIME_JUMPED_BACK = Notice(
    'time',
    'time jumped back by {step:.1f} s, so the filter started over. A looping bag or a'
    ' simulator reset does this; otherwise check the clock',
)

# The pose and the filter.
NOTE = Notice('{key}', '{text}')
POSE_NOT_FOUND = Notice(
    'searching',
    'the pose is not found yet. It takes {takes}; or set initial_pose, or publish initialpose',
)
POSE_NOT_SET = Notice(
    'set pose', "a pose in frame '{frame}' was not set: it must be finite, and in '{world}'"
)
OUTPUT_SUSPENDED = Notice(
    'suspended', '{effect}. Check the sensors that give a position', Role.TIMING
)
CALIBRATION_AT_BOUND = Notice(
    '{state}',
    'the calibration of {state} has reached its bound, {value:.3g}. Check the wheel geometry'
    ' and sensor units',
    Role.SYMPTOM,
)
RESTORED_POSE_REFUTED = Notice(
    'restored pose',
    'its measurements contradict the pose from state_file, so that was given up. If the robot'
    ' is often moved while it is off, set restore_pose to false',
)
_POSE_MOVED = Notice(
    'recovered',
    'its measurements agreed with each other but not with the filter, so the pose was moved'
    ' by {moved:.2f} m and {turned:.0f} deg. Either the robot was moved, or {name} is wrong'
    ' for now. Right after a start, check the start pose and {name}.mount',
    Role.SYMPTOM,
)

# IMUs.
NO_GYRO = Notice(
    'no gyro',
    'its rates are all zero or have a covariance of -1, which means no gyro, and it has no'
    ' orientation to serve as one. Check the driver',
)
NO_ORIENTATION = Notice(
    'no orientation', 'the messages have no orientation. Turn off {name}.use_heading'
)
HEADING_DIFFERS = Notice(
    'heading',
    'the heading steadily differed from the filter by {angle:.0f} deg. Check'
    ' {name}.heading_offset (0 must be east), or turn off {name}.use_heading',
)
IMPOSSIBLE_FORCE = Notice(
    'acceleration',
    'accelerations that are not finite, or beyond 40 g, are dropped. Check the driver',
)
RATES_NOT_FINITE = Notice('not finite', 'rates that are not finite are dropped. Check the driver')
IMU_UPSIDE_DOWN = Notice(
    'gravity',
    "gravity shows that frame '{frame}' is upside down or on its side, unlike its mounting."
    ' Correct its transform, or set {name}.mount',
)
TIPPED_OVER = Notice(
    'tipped',
    'it shows a tilt of over 50 deg, which no wheeled robot drives at and is not fused. Has'
    ' the robot tipped over, or the IMU come loose?',
)
GRAVITY_IN_G = Notice(
    'no gravity',
    'its accelerometer seems to give gravity in g, not m/s^2, so the ground is taken to be'
    ' flat. Correct its driver, or if that is right, set {name}.use_tilt to false',
)
GRAVITY_TOO_SELDOM = Notice(
    'no gravity',
    'its readings come too seldom to show gravity and tilt, so the ground is taken to be'
    ' flat. Correct its driver, or if that is right, set {name}.use_tilt to false',
    Role.TIMING,
)
NOT_GRAVITY = Notice(
    'no gravity',
    'its accelerometer reads {force:.2g} m/s^2, which is not gravity, so the ground is taken'
    ' to be flat. Correct its driver, or if that is right, set {name}.use_tilt to false',
)
ACCELEROMETER_TURNED = Notice(
    'misaligned',
    "its accelerations are {how} against the wheels', so the ground is taken to be flat."
    ' Check its transform or {name}.mount.yaw, and that the wheels count up going forward',
)

# GPS and poses.
NO_FIX = Notice('no fix', 'the receiver has had no fix for {age:.0f} s. Check its view of the sky')
STATUS_TOO_LOW = Notice(
    'no fix',
    'its fixes have been below {name}.min_status for {age:.0f} s. Check its corrections and its'
    ' view of the sky. If it does have RTK, its driver may not mark that, as gpsd_client does not:'
    ' lower {name}.min_status',
)
MAP_LIES_OTHERWISE = Notice(
    'datum',
    "its fixes lie {apart:.1f} m from the robot's place on the map, and their track is turned by"
    ' {turn:.0f} deg, so they are not used. Say where the map lies on Earth with datum.latitude,'
    ' datum.longitude and datum.yaw, or set datum.learn',
    Role.CAUSE,
)
STATUS_UNKNOWN = Notice(
    'status -2',
    'fixes have status -2 (unknown) but a plausible position, and are not fused. Have the'
    ' driver set the status, or set {name}.accept_unknown_status',
)
IMPOSSIBLE_FIX = Notice(
    'impossible position',
    'fixes at 0/0, out of range or not finite claim a good status and are dropped. Check the'
    ' driver',
)
FAR_FROM_THE_DATUM = Notice(
    'far from the datum',
    'fixes lie over {limit:.0f} km from the datum and are dropped. Check datum.latitude and'
    ' datum.longitude',
)
TOO_UNCERTAIN = Notice(
    'too uncertain',
    'positions that state an error above 1 km are dropped. If that is untrue, set'
    ' {name}.use_message_covariance to false',
)
OTHER_WORLD_FRAME = Notice(
    'world frame',
    "poses are in frame '{frame}', which is taken to be '{world}'. Publish the transform"
    ' between them on /tf_static, or change map_frame',
)
FIX_REPEATS = Notice(
    'repeated',
    'its driver repeats one fix while the wheels cover {driven:.0f} m; the repeats are'
    ' ignored. Check that the receiver is still heard',
)
RTK_WITHOUT_COVARIANCE = Notice(
    'no covariance',
    'its fixes state no covariance, so they are taken to be {sigma:g} m off, though they'
    ' scatter by under {scatter:g} m. If it has RTK, set {name}.sigma to its error, such as'
    ' 0.03',
)
FIXES_SCATTER = Notice(
    'scatter',
    'positions scatter {factor:.1f} times more than their stated error, so they are trusted'
    ' less. Correct the driver, or raise {name}.sigma_scale',
)
FIXES_WANDER_AT_REST = Notice(
    'parked',
    'its positions have moved by {apart:.1f} m while the wheels and the gyro show the robot'
    ' at rest, so they are not followed until it drives. Check what it can see',
    Role.CAUSE,
)
ANTENNAS_SWAPPED = Notice(
    'mismatch',
    'the line from {other} to it is {how} against the way that the robot drives, so it is not'
    ' fused. Are the antennas swapped? Check {name}.mount and {other}.mount, and that the'
    ' wheels count up going forward',
    Role.CAUSE,
)

# Further odometry and velocities.
OTHER_SCALE = Notice(
    'mismatch',
    "its distances are {scale:.2g} times the wheels', so it is not fused. A plain corridor"
    ' does this for a while; if it lasts, check its scale and the wheels',
)
OTHER_MOTION = Notice(
    'mismatch',
    "its motion differs from the wheels', so it is not fused. A plain corridor does this, or"
    ' things that move in its view; or the wheels slip',
)
SENSOR_TURNED = Notice(
    'mismatch',
    'it shows the robot going {how}, so it is not fused. Check its transform or'
    ' {name}.mount.yaw, and that the wheels count up going forward',
)
SENSOR_MIRRORED = Notice(
    'mismatch',
    'it turns against the robot, as in a mirror, so it is not fused. Is it upside down? Check'
    ' its transform or {name}.mount.roll',
)
COURSE_TURNED = Notice(
    'mismatch',
    'it shows the robot going {how}, so it is not fused. Have the driver publish east, north'
    ' and up',
)
COURSE_MIRRORED = Notice(
    'mismatch',
    'it turns against the robot, as in a mirror, so it is not fused. Most likely it gives'
    ' north, east and down. Have the driver publish east, north and up',
)

# Landmarks.
TOO_MANY_SIGHTINGS = Notice(
    'too many',
    'a message with {count} sightings was dropped; the limit is {limit}. Filter them in the'
    ' detector',
)
UNKNOWN_IDS = Notice(
    'unknown id',
    'sightings of unknown ids ({ids}) are ignored. Add them to the map, or set {name}.discover',
)
UNKNOWN_BEACON = Notice(
    'unknown beacon',
    'ranges in frame {frame!r} are ignored, since that is not {name}.frame_prefix followed by an'
    ' id of {name}.map_file',
)
BEACON_DISAGREES = Notice(
    'beacon {id}',
    'ranges to beacon {id} keep disagreeing with the others, and are left out. Check its place in'
    ' {name}.map_file, and what stands in its way',
)
MAP_FULL = Notice(
    'map full',
    'the map has reached its limit of {limit} discovered landmarks, and still localizes on'
    ' those. Save it and load it as map_file, or raise max_discovered_landmarks',
)
NOTHING_MATCHES = Notice(
    'unmatched',
    '{share:.0%} of recent sightings match no landmark. Unless they are clutter, the robot is'
    ' lost: publish initialpose',
)
LANDMARK_DISAGREES = Notice(
    'landmark {id}',
    'landmark {id} keeps disagreeing with the map and is ignored. Was it moved or misread?',
)

# The node.
UNDECODABLE = Notice(
    '{topic}', 'messages on {topic} cannot be decoded. Is their ROS distribution another?'
)
OTHER_TYPE = Notice(
    'type', '{topic} carries {found}, not {wanted}. Check {name}.topic and {name}.type'
)
TYPE_NOT_INSTALLED = Notice('type', '{topic} carries {found}, whose package is not installed here')
STATE_NOT_SAVED = Notice(
    'state file', '{fault}. Nothing will be kept for the next start; check state_file'
)
NO_CLOCK = Notice(
    'no clock',
    'use_sim_time is true, but nothing has come on /clock. Publish it, or set use_sim_time to'
    ' false',
)
RIVAL_TRANSFORM = Notice(
    '{parameter}',
    "another node also publishes the transform to '{child}', as this does from '{parent}'."
    ' Turn it off there, or here with {parameter} (or publish_tf) set to false{more}',
)
NODE_STALLED = Notice(
    'stall',
    'this node was not run for {pause:.1f} s, so its estimates were late. Check the'
    " computer's load and memory",
)
NODE_OVERLOADED = Notice(
    'overload',
    'this node cannot keep up with its messages, though it takes {share:.0%} of a core, so its'
    ' estimates are late. Most come from {busiest}. Publish them less often, or set'
    ' max_output_rate',
)
NODE_STARVED = Notice(
    'overload',
    'this node cannot keep up with its messages, and gets only {share:.0%} of a core, so its'
    " estimates are late. Check the computer's load. Most messages come from {busiest}",
)
WARNINGS_FORGOTTEN = Notice(
    'forgotten',
    'there were over {limit} different warnings, so the oldest of the most numerous kind are no'
    ' longer listed. Mend that kind first',
)


def pose_moved(before: Pose, after: Pose) -> Notice:
    """Word the warning for a pose that had to be found again."""
    turned = abs(math.degrees(wrap(after[2] - before[2])))
    return _POSE_MOVED.about(moved=math.dist(before[:2], after[:2]), turned=turned)
