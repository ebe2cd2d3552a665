"""Healthy drives of some minutes. Seed 1 of each serves the comparison with simpler filters."""

import numpy as np

from benchmarks.scoreboard.generators.drive import Drive
from benchmarks.scoreboard.generators.motion import roam
from benchmarks.scoreboard.generators.rovers import equip_rover, warehouse_robot
from benchmarks.scoreboard.generators.sensors import PLAIN, RTK, FixErrors


def _field(seed: int, gps: FixErrors) -> Drive:
    rng = np.random.default_rng(seed)
    drive = Drive(roam(rng, seconds=300, reach=25, top_speed=1.4, holonomic=False))
    return equip_rover(drive, rng, gps, wheel_names=('left', 'right'), outlier_share=0.02)


def sim_field(seed: int) -> Drive:
    """Five minutes outdoors on plain GPS, with outliers and an outage of a minute."""
    return _field(seed, PLAIN)


def sim_rtk(seed: int) -> Drive:
    """Five minutes outdoors on RTK, with outliers and an outage of a minute."""
    return _field(seed, RTK)


def sim_warehouse(seed: int) -> Drive:
    """Three minutes indoors on mecanum wheels, among 49 landmarks."""
    return warehouse_robot(seed, seconds=180)
