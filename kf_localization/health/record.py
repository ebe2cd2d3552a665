"""Keeps the warnings, and each input's statistics.

Any part may call `Health.warn` whenever it sees a fault, as often as it likes. Once a second the
pipeline ends a *round*. A warning is *active*, and shows in the diagnostics, for as long as each
round raises it again. The log gets it once a minute, and is told when it has ended.

One fault often upsets several checks. So a warning with the role of a symptom waits for a few
seconds, and is dropped if one with the role of a cause comes within that time, before or after.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from kf_localization.health import causes
from kf_localization.health.input_health import InputHealth
from kf_localization.health.notice import Notice, Role

FILTER = 'filter'
"""The source of warnings that are about no single input."""
MAX_WARNINGS = 200
"""The different warnings that are remembered. A new one displaces an old one."""
_MAX_LOG_TIMES = 5000
"""Far more, so that warnings which displace each other are still logged only once a minute."""
_REPEAT_AFTER = 60.0
"""A warning that stays active is logged again after this long, s."""
_LASTING = 0.5
"""A fault that was raised for this long was no single event, so its end is news, s."""
_ENDED_AFTER = 3.0
"""A fault has ended once it has stayed away for this long, which is a few rounds, s."""
_CAUSE_AWAITED = 4.0
"""A symptom and its cause show within this time of each other, s."""

WarningId = tuple[str, str]
"""A warning's source, and its key with the facts filled in."""


@dataclass(slots=True)
class _Warning:
    """What is remembered of one warning."""

    notice: Notice
    """The latest that was given."""
    is_error: bool = False
    began_at: float | None = None
    """When the present run of it began; None once that has ended, or if it has no end."""
    last_given_at: float = -math.inf


class Health:
    """The warnings and the inputs' statistics of one pipeline.

    Times are seconds of the receiving clock since the start, and never go back.
    """

    def __init__(self, inputs: Iterable[str], log: Callable[[str], None] | None = None) -> None:
        self.inputs = {name: InputHealth() for name in inputs}
        self.now = 0.0
        self.is_excused = False
        """Whether messages are late or missing by our own fault, for now."""
        self.backlog: Callable[[], float] = lambda: 0.0
        """Tells how long a message may have waited in this process, in wall time, s."""
        self.is_muted: Callable[[str], bool] = lambda _: False
        """Tells whether a source is switched off, and so gives no warning."""

        self._log = log
        self.on_error: Callable[[str], None] | None = log
        """Takes the wording of a warning that keeps the node from its work."""
        self.on_news: Callable[[str], None] | None = None
        """Takes what is no fault: that one has ended, or that the pose is found."""
        self.on_warning: Callable[[WarningId], None] | None = None
        """Is called each time that a warning is given."""
        self.on_forgotten: Callable[[WarningId], None] | None = None
        """Takes a warning that was displaced, and is no longer among the `wordings`."""
        self.on_rejection: Callable[[str, str], None] | None = None
        """Takes the source and the reason of each message that never reached the filter."""

        self._warnings: dict[WarningId, _Warning] = {}
        """All that are remembered; the one that was given longest ago comes first."""
        self._wordings: dict[WarningId, str] = {}
        """The latest wording of those that were raised, in the order of their first raising."""
        self._waiting: dict[WarningId, float] = {}
        """The symptoms that wait for a cause, and since when."""
        self._explained_until = -math.inf
        """Until this time symptoms are put down to a cause that was found."""
        self._raised: dict[WarningId, int] = {}
        """The warnings of this round, with how many messages their source had sent by then."""
        self._active: dict[WarningId, int] = {}
        """The same for the last round."""
        self._logged_at: dict[WarningId, float] = {}

    def warn(self, source: str, notice: Notice, once: bool = False) -> None:
        """Raise a warning, or keep it raised. With `once` it is never raised a second time."""
        role = notice.role
        if self.is_muted(source) or (role is Role.TIMING and self.is_excused):
            return
        identity = source, notice.key.format(**notice.facts)
        if role is Role.CAUSE:
            self._explained_until = self.now + _CAUSE_AWAITED
            self._waiting = {}
        is_explained = role is Role.SYMPTOM and self.now < self._explained_until
        is_a_repeat = once and identity in self._wordings
        if not notice.observation or is_explained or is_a_repeat:
            return

        self._remember(identity, notice, has_an_end=not once)
        if role is Role.SYMPTOM and identity not in self._active:
            self._waiting.setdefault(identity, self.now)
        else:
            self._raise(identity)
        if len(self._warnings) > MAX_WARNINGS:
            self._forget_one()
            self.warn(FILTER, causes.WARNINGS_FORGOTTEN.about(limit=MAX_WARNINGS), once=True)

    def reject(self, source: str, reason: str, notice: Notice | None = None) -> None:
        """Count a message that never reached the filter, perhaps with a warning."""
        self.inputs[source].rejected[reason] += 1
        if self.on_rejection:
            self.on_rejection(source, reason)
        if notice:
            self.warn(source, notice)

    def note_delay(self, source: str, delay: float) -> None:
        """Record a message's arrival time less its stamp, unless we kept it waiting."""
        if not self.is_excused:
            self.inputs[source].delays.append(delay)

    def tell(self, text: str) -> None:
        """Pass on news that is no fault."""
        if self.on_news:
            self.on_news(text)

    def release_symptoms(self, waited: float = 0.0) -> None:
        """Raise the symptoms for which no cause has been found in so many seconds."""
        for identity, since in list(self._waiting.items()):
            if self.now - since >= waited:
                del self._waiting[identity]
                self._raise(identity)

    def end_round(self) -> None:
        """Lower the warnings that were not raised again, and tell of those that have ended."""
        self.release_symptoms(waited=_CAUSE_AWAITED)
        # A source that has sent nothing since has had no chance to show that it is well again.
        unanswered = {
            (source, key): received
            for (source, key), received in self._active.items()
            if source in self.inputs
            and received == self._received(source)
            and not self.is_muted(source)
        }
        self._active = {**unanswered, **self._raised}
        self._raised = {}
        for identity, warning in list(self._warnings.items()):
            self._tell_if_ended(identity, warning)

    def active(self, source: str) -> list[str]:
        """Return the wordings of a source's warnings as of the last round."""
        return [self._wordings[identity] for identity in self._active if identity[0] == source]

    def has_error(self, source: str) -> bool:
        """Tell whether any of a source's active warnings keeps the node from its work."""
        return any(each[0] == source and self._warnings[each].is_error for each in self._active)

    @property
    def notices(self) -> list[tuple[str, Notice]]:
        """Each raised warning's source, and its latest notice with the facts."""
        return [(identity[0], self._warnings[identity].notice) for identity in self._wordings]

    @property
    def wordings(self) -> Mapping[WarningId, str]:
        """The latest wording of each raised warning, by its source and its key."""
        return self._wordings

    @property
    def warnings(self) -> list[str]:
        """The latest wording of each raised warning."""
        return list(self._wordings.values())

    def _remember(self, identity: WarningId, notice: Notice, has_an_end: bool) -> None:
        warning = self._warnings.pop(identity, None) or _Warning(notice)
        self._warnings[identity] = warning
        warning.notice = notice
        warning.is_error = warning.is_error or notice.role is Role.ERROR
        if has_an_end:
            if warning.began_at is None:
                # A silence or a delay has already lasted by the time that it is noticed.
                has_lasted = notice.role in (Role.ERROR, Role.TIMING)
                warning.began_at = self.now - _LASTING if has_lasted else self.now
            warning.last_given_at = self.now
        if self.on_warning:
            self.on_warning(identity)

    def _raise(self, identity: WarningId) -> None:
        """Word a warning, count it in this round, and log it if that is due."""
        source, _ = identity
        warning = self._warnings[identity]
        wording = f'{source}: {warning.notice.fill(warning.notice.text, source)}'
        self._wordings[identity] = wording
        self._raised[identity] = self._received(source)
        if self.now - self._logged_at.get(identity, -math.inf) < _REPEAT_AFTER:
            return
        self._logged_at.pop(identity, None)  # So that the oldest stays first.
        self._logged_at[identity] = self.now
        if len(self._logged_at) > _MAX_LOG_TIMES:
            del self._logged_at[next(iter(self._logged_at))]
        log = self.on_error if warning.is_error else self._log
        if log:
            log(wording)

    def _tell_if_ended(self, identity: WarningId, warning: _Warning) -> None:
        is_gone = identity not in self._active and identity not in self._waiting
        has_stayed_away = is_gone and self.now - warning.last_given_at > _ENDED_AFTER
        if warning.began_at is None or not has_stayed_away:
            return
        has_lasted = warning.last_given_at - warning.began_at >= _LASTING
        warning.began_at = None
        # A single event, such as a jump, has no end to speak of.
        if has_lasted and identity in self._wordings and identity in self._logged_at:
            del self._logged_at[identity]
            source, _ = identity
            observation = warning.notice.fill(warning.notice.observation, source)
            self.tell(f'{source}: this has ended: {observation}')

    def _forget_one(self) -> None:
        """Drop the oldest of the most numerous kind, so that a flood displaces only its like."""
        kinds = {identity: (identity[0], w.notice.key) for identity, w in self._warnings.items()}
        sizes = Counter(kinds.values())
        oldest = max(kinds, key=lambda identity: sizes[kinds[identity]])
        for table in (self._warnings, self._wordings, self._waiting, self._raised, self._active):
            table.pop(oldest, None)
        if self.on_forgotten:
            self.on_forgotten(oldest)

    def _received(self, source: str) -> int:
        return self.inputs[source].received if source in self.inputs else 0
