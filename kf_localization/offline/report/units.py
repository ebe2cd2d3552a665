"""The units of the calibration's quantities, by the ends of their names."""

import re

_UNITS = {
    'radius|separation|wheelbase|pivot_.|mount_[xy]': 'm',
    'time_offset': 's',
    'gyro_bias(_.)?': 'rad/s',
    'acceleration_bias_.': 'm/s²',
    r'angle|skew|steering_offset|compass_\w+|mount_(roll|pitch|yaw)': 'rad',
    'veer': 'rad/m',
    'wheel_noise': 'm/√m',
    'gyro_bias_walk': 'rad/s/√s',
    'scale|range_curve': 'factor',
    'imbalance|creep_.|share|repeat': 'fraction',
}


def unit_of(name: str) -> str:
    """Return a quantity's unit, if it is known."""
    return next((unit for end, unit in _UNITS.items() if re.search(f'({end})$', name)), '')


def with_unit(name: str) -> str:
    """Return a plot's title."""
    return ', '.join(filter(None, (name, unit_of(name))))
