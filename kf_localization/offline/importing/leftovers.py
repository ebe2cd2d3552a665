"""Lists the parameters that were not carried over, with the reason for each."""

import re

from kf_localization.offline.importing.originals import Setup
from kf_localization.offline.importing.result import Result

_REASONS = {
    r'(dynamic_)?process_noise_covariance|initial_estimate_covariance': (
        'the noises are learned while driving'
    ),
    r'.*_threshold': "they suit the other filter's covariances. NAME.gate is 4 sigmas",
    r'use_control|stamped_control|control_.*|(ac|de)celeration_(limits|gains)': (
        'commands are not used'
    ),
    r'sensor_timeout': ('output goes on at silent_output_rate while a sensor confirms it'),
    r'transform_time_offset': 'only map to odom can be post-dated, by transform_tolerance',
    r'.*gravitational_acceleration': 'gravity is what gives the tilt, so the IMU should report it',
    r'alpha|kappa|beta': 'there is no UKF',
    r'publish_acceleration': 'accel/filtered is published whenever it has a subscriber',
    r'broadcast_(utm|cartesian)_transform.*|use_local_cartesian': (
        'there is no utm frame; fromLL and toLL convert'
    ),
    r'zero_altitude': 'two_d_mode decides whether height is published',
    r'yaw_offset|magnetic_declination_radians|use_odometry_yaw': (
        'the heading comes from driving, or from an IMU with use_heading'
    ),
    r'base_link_frame_output': 'the output is for base_link_frame',
    r'initial_state': 'there is one start pose, from the filter in the map',
    r'.*_(queue_size|nodelay)|debug(_out_file)?|print_diagnostics|transform_timeout|delay'
    r'|frequency|reset_on_time_jump|publish_filtered_gps|use_sim_time': 'not needed',
    r'.*': 'no counterpart',
}


def note_leftovers(setup: Setup, result: Result) -> None:
    """List the parameters that nothing has read, so call it last. False or zero did nothing."""
    groups: dict[str, dict[str, None]] = {reason: {} for reason in _REASONS.values()}
    for node in filter(None, (*setup.filters, setup.navsat)):
        for name in node.unread():
            if node.values[name]:
                reason = next(v for k, v in _REASONS.items() if re.fullmatch(k, name, re.S))
                groups[reason][name] = None
    result.dropped += (f'{", ".join(names)}: {why}.' for why, names in groups.items() if names)
    if setup.others:
        result.dropped.append(f'{", ".join(setup.others)}: taken for other nodes.')
