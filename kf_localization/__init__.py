"""A self-calibrating localizer for wheeled ROS 2 robots.

The public Python surface is `kf_localization.filters`. The other modules serve the executables.
"""

__version__ = '0.1.0'
__all__ = ['__version__']
