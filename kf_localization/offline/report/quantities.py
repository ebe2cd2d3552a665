"""The units and meanings of the calibration's quantities, by the ends of their names.

The first pattern that matches counts. A sensor's quantities have its name and a dot before them.
"""

import re

_QUANTITIES = {
    'wheel_radius|robot_radius|wheelbase': ('m', 'As it acts on the ground'),
    'wheel_separation': ('m', 'As it acts in turns; skidding widens it'),
    'wheel_scale': ('factor', "True distance over the wheels'; see drive.distance_scale"),
    'track_scale': ('factor', 'How much wider the wheels act than given; see drive.turn_scale'),
    'side_scale': ('factor', 'A further factor on sideways distance'),
    'imbalance': ('fraction', "A difference of the wheels' radii, which bends a straight drive"),
    'steering_offset': ('rad', "The steering's angle when it reads zero"),
    'crab_angle': ('rad', "From the robot's x axis to the way that it really goes"),
    'skew': ('rad', 'Forward motion that comes with driving sideways'),
    'pivot_.': ('m', 'The turning point, in the base frame'),
    'creep_.': ('fraction', 'Sliding downhill, for each metre and unit of slope'),
    'slope_veer': ('rad/m', 'Turning downhill, for each unit of slope'),
    r'\.veer': ('rad/m', 'The turn that it makes up on a straight'),
    'wheel_noise': ('m/√m', "A wheel's random error"),
    'time_offset': ('s', 'What its stamps still lack, beyond the given time_offset'),
    'gyro_scale': ('factor', "True turn over the gyro's"),
    'gyro_bias(_.)?': ('rad/s', 'What the gyro reads at rest'),
    'gyro_bias_walk': ('rad/s/√s', 'How fast that drifts'),
    'acceleration_bias_.': ('m/s²', 'What the accelerometer reads too much'),
    'mount_[xy]': ('m', 'The error of the given mounting'),
    'mount_(roll|pitch|yaw)': ('rad', 'The error of the given mounting'),
    'compass_offset': ('rad', "The error of the compass's zero"),
    r'compass_\w+': ('rad', 'An error of the compass that depends on the heading'),
    'white_share': ('fraction', 'Of its stated variance, the part that is new in each message'),
    'slow_scale': ('factor', 'On the slow part of its stated error'),
    'noise_scale': ('factor', 'On the given noise'),
    'range_scale': ('factor', 'The scale of the ranges that it reports'),
    'range_offset': ('m', "What the radios' delay adds to each range"),
    'range_curve': ('factor', 'How that scale changes towards the edge of the view'),
    'repeat': ('fraction', "How much of a sighting's error comes again in the next"),
    r'\.scale': ('factor', 'The scale of the distances that it reports'),
}


def _described(name: str) -> tuple[str, str]:
    found = (each for end, each in _QUANTITIES.items() if re.search(f'({end})$', name))
    return next(found, ('', ''))


def unit_of(name: str) -> str:
    """Return a quantity's unit, if it is known."""
    return _described(name)[0]


def meaning_of(name: str) -> str:
    """Return a few words on a quantity, if it is known."""
    return _described(name)[1]


def with_unit(name: str) -> str:
    """Return a plot's title."""
    return ', '.join(filter(None, (name, unit_of(name))))
