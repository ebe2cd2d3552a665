"""The last moments of the transforms on `/tf`, for a sensor on a moving joint."""

from bisect import bisect_left
from collections.abc import Iterable

from kf_localization.messages.records import SECOND, FrameLink
from kf_localization.models.spatial import Transform, normalised

_KEPT, _MOST_SAMPLES, _MOST_FRAMES = 5 * SECOND, 5000, 1000
_LONGEST_GUESS, _LONGEST_GAP = SECOND // 8, SECOND // 2
"""A joint that moves is followed beyond its last transform, and between two, for no longer."""
_LONGEST_HELD = 3 * SECOND
_FARTHEST = 1e3


class MovingJoints:
    """Leading slashes are ignored."""

    def __init__(self) -> None:
        self.needed_by: set[str] = set()
        """The sensors that have no static transform. Without any, `/tf` is not read."""
        self._links: dict[str, tuple[str, list[int], list[Transform]]] = {}

    def add(self, links: Iterable[FrameLink]) -> None:
        """Take a message's transforms, leaving out any that are not valid."""
        for stamp, parent, child, (translation, rotation) in links if self.needed_by else ():
            parent, child, unit = parent.lstrip('/'), child.lstrip('/'), normalised(rotation)
            is_full = child not in self._links and len(self._links) >= _MOST_FRAMES
            if is_full or not (unit and all(abs(each) < _FARTHEST for each in translation)):
                continue
            known = self._links.get(child)
            if known is None or known[0] != parent or stamp < known[1][-1] - SECOND:
                known = self._links[child] = parent, [], []
            _, stamps, transforms = known
            if not stamps or stamp > stamps[-1]:
                stamps.append(stamp)
                transforms.append(Transform(translation, unit))
                old = max(bisect_left(stamps, stamp - _KEPT) - 1, len(stamps) - _MOST_SAMPLES, 0)
                del stamps[:old], transforms[:old]

    def at(self, child: str, stamp: int) -> tuple[str, Transform] | None:
        """Return a frame's parent and its pose there, if that is known for a time."""
        parent, stamps, transforms = self._links.get(child, ('', [], []))
        if len(stamps) < 2:
            return None
        later = min(max(bisect_left(stamps, stamp), 1), len(stamps) - 1)
        (start, end), (a, b) = stamps[later - 1 : later + 1], transforms[later - 1 : later + 1]
        beyond = max(start - stamp, stamp - end)
        if a == b and beyond < _LONGEST_HELD:
            return parent, b
        if beyond > min(_LONGEST_GUESS, 3 * (end - start)) or end - start > _LONGEST_GAP:
            return None
        return parent, _blended(a, b, (stamp - start) / (end - start))


def _blended(a: Transform, b: Transform, share: float) -> Transform:
    sign = 1 if sum(p * q for p, q in zip(a.rotation, b.rotation, strict=True)) > 0 else -1
    x, y, z = (p + share * (q - p) for p, q in zip(a.translation, b.translation, strict=True))
    i, j, k, w = (p + share * (sign * q - p) for p, q in zip(a.rotation, b.rotation, strict=True))
    return Transform((x, y, z), normalised((i, j, k, w)) or b.rotation)
