"""Smooths a whole run backwards, and spreads the result over its rows."""

import copy
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import ODOM_POSE
from kf_localization.filters.core import Array, smooth_step
from kf_localization.models import planar
from kf_localization.models.planar import Covariance, Pose
from kf_localization.offline.replay.feed import Message
from kf_localization.offline.replay.run import Run
from kf_localization.offline.scoring.track import Track
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sensors import sensors_of
from kf_localization.site.landmark_map import Landmark, LandmarkMap

_UPPER = np.triu_indices(3)


class _Node(NamedTuple):
    time: float
    pose: Pose
    covariance: Covariance


def smooth(run: Run, messages: Iterable[Message]) -> Track:
    """Return the smoothed track. A run that made a map is first run again on that map."""
    if (last := run.pipeline.snapshot) and (last.belief.features.slots or last.layout.mapping):
        again = Run(_on_final_map(run.pipeline), links=True).play(messages)
        return _spread(again, _map_uncertainty(last.belief))
    return _spread(run, np.zeros(6))


def _map_uncertainty(belief: Belief) -> Array:
    """Return about what the map's own error adds to a pose on it: a landmark's mean covariance."""
    if len(belief.features.slots) < 2:
        return np.zeros(6)
    x, y, xx, xy, yy = np.array(list(LandmarkMap.mapped(belief).values())).T
    yaw = (xx + yy).mean() / max((x * x + y * y).mean(), 1.0)
    return np.array([xx.mean(), xy.mean(), 0.0, yy.mean(), 0.0, yaw])


def _on_final_map(first: Pipeline) -> Pipeline:
    """Keep the state small: smoothing landmarks too would store their covariance at every step."""
    assert first.snapshot
    settings = copy.deepcopy(first.settings)
    for sensor in sensors_of(settings).values():
        sensor.freeze_map()
    start = settings.initial_pose
    if not first.snapshot.layout.anchored:
        start.position_sigma, start.yaw_sigma = (
            start.position_sigma or 0.02,
            start.yaw_sigma or 0.02,
        )
        if not (first.knowledge.saved and first.knowledge.saved.pose):
            start.x, start.y, start.yaw = start.x or 0.0, start.y or 0.0, start.yaw or 0.0
    found = first.knowledge.landmarks.everything(first.snapshot.belief)
    landmarks = LandmarkMap({key: Landmark(value.x, value.y) for key, value in found.items()})
    return Pipeline(settings, knowledge=first.knowledge._replace(landmarks=landmarks))


def _backward_pass(run: Run, extra: Array) -> list[_Node]:
    last = run.pipeline.snapshot
    if last is None or not last.located:
        return []
    kept = [index for index in range(last.layout.size) if index not in ODOM_POSE]
    square = np.ix_(kept, kept)
    x, P = last.belief.x[kept], last.belief.P[square]
    nodes = [_Node(last.time, last.pose, Covariance(*(P[_UPPER] + extra).tolist()))]
    for link in reversed(run.links):
        if not link.located:
            break
        change, P = smooth_step(
            link.before.P[square], link.F[square], link.after.P[square], x - link.after.x[kept], P
        )
        x = link.before.x[kept] + change
        if link.time < nodes[-1].time:
            nodes.append(
                _Node(link.time, tuple(x[:3].tolist()), Covariance(*(P[_UPPER] + extra).tolist()))
            )
    return nodes[::-1]


def _spread(run: Run, extra: Array) -> Track:
    """Carry each node to the rows around it by dead reckoning, and blend the two neighbours."""
    nodes = _backward_pass(run, extra)
    if not nodes:
        return run.filtered
    times, local = np.array(run.times), run.local.rows
    local[:, 2] = np.unwrap(local[:, 2])
    node_times = np.array([node.time for node in nodes])
    reckoned = np.column_stack([np.interp(node_times, times, c) for c in local[:, :3].T]).tolist()
    offsets = [
        planar.compose(node.pose, planar.inverse(pose))
        for node, pose in zip(nodes, reckoned, strict=True)
    ]
    places = np.interp(times, node_times, np.arange(len(nodes))).tolist()
    track = Track()
    for stamp, time, pose, place in zip(
        run.filtered.stamps, run.times, local[:, :3].tolist(), places, strict=True
    ):
        index, share = int(place), place % 1
        a = planar.compose(offsets[index], pose)
        b = planar.compose(offsets[min(index + 1, len(nodes) - 1)], pose)
        yaw = planar.wrap(a[2] + share * planar.wrap(b[2] - a[2]))
        covariance = nodes[round(place)].covariance
        if time < nodes[0].time:
            covariance = _carried_back(nodes[0], a)
        track.append(
            stamp, (a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), yaw), covariance
        )
    return track


def _carried_back(first: _Node, pose: Pose) -> Covariance:
    """Return the covariance of a pose from before the filter had found itself."""
    x, y, _ = planar.between(first.pose, pose)
    drift = 0.03**2 * (x * x + y * y)
    noise = Covariance(drift, 0.0, 0.0, drift, 0.0, 0.0)
    return planar.move(first.pose, first.covariance, (x, y, 0.0), noise)[1]
