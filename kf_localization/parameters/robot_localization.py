"""Recognises robot_localization's parameters, which `kfloc import` converts."""

import re
from collections.abc import Iterable

from kf_localization.errors import InputError

INPUT = re.compile(r'(odom|twist|pose|imu)(0|[1-9]\d{0,2})', re.ASCII)
"""The name of a parameter that gives an input's topic."""


def names_a_filter(names: Iterable[str]) -> bool:
    """Tell whether any of these names is one that its filters have."""
    return any(
        name == 'world_frame' or INPUT.fullmatch(name.removesuffix('_config')) for name in names
    )


def refuse_if_theirs(names: Iterable[str], file: object) -> None:
    """Point to `kfloc import` if these are its filter's names, with none of our drive's."""
    names = list(names)
    # Other nodes have a `world_frame` too, so that alone proves nothing.
    theirs = names_a_filter(name for name in names if name != 'world_frame')
    if theirs and not any(name.startswith('drive.') for name in names):
        raise InputError(
            "these parameters are robot_localization's; convert them with:"
            f' kfloc import {file or "FILE"} --out robot.yaml'
        )
