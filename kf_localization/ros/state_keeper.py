"""Keeps the state file current: on request, now and then, and at a clean shutdown."""

import math
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

from kf_localization.common.files import keep_a_copy, remove_abandoned_partials
from kf_localization.health import causes
from kf_localization.health.record import FILTER
from kf_localization.models.geodesy import Datum
from kf_localization.pipeline.handover import Handover, map_file_beside
from kf_localization.pipeline.knowledge import SAVE_PERIOD, describe_saved
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.pipeline.state_file import SavedState, write_state

_PARKED_PERIOD = 20 * SAVE_PERIOD
"""A parked robot's file changes only in its stamp and its gyro's bias, s."""
_LEAST_PERIOD = 1.0
"""Between two saves that are ahead of their time, as for a stream of set poses, s."""


class StateKeeper:
    """Writes on a thread of its own, since a card can take a second to flush."""

    def __init__(
        self, pipeline: Pipeline, node_name: str, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._pipeline, self._handover, self._clock = pipeline, Handover(pipeline), clock
        self._automatic = bool(pipeline.settings.state_file)
        home = Path(os.environ.get('ROS_HOME') or Path.home() / '.ros')
        unset = home / 'kf_localization' / f'{node_name}.yaml'
        self._path = Path(pipeline.settings.state_file or unset)
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._saved_at: float | None = None
        self._saved_distance = 0.0
        self._saved_datum: Datum | None = None
        self._outdated = False
        """Whether the file's pose, or its allowance for driving on, no longer holds."""
        self._hurried_at = -math.inf
        self._interventions = pipeline.supervisor.interventions
        self._losses_copied = 0
        """How many of the pipeline's `losses` a copy of the file has been kept for."""
        for path in (self._path, map_file_beside(self._path)):
            remove_abandoned_partials(path)
        self._fault = self._try_the_folder() if self._automatic else ''

    @property
    def has_failed(self) -> bool:
        """Whether the last attempt to write the file failed."""
        return bool(self._fault)

    def greeting(self) -> str:
        """Say what was loaded, and whether it can be saved; nothing without `state_file`."""
        if not self._automatic:
            return ''
        saved, path = self._pipeline.knowledge.saved, self._path
        text = f'loaded from {path}: {describe_saved(saved)}' if saved else f'{path} is new'
        saving = f'It is saved at shutdown, and every {SAVE_PERIOD:.0f} s while driving'
        return f'{text}. {"It cannot be written" if self._fault else saving}'

    def update(self) -> None:
        """Start a save if one is due. Call it a few times a second."""
        if self._writing and self._writing.done():
            error, self._writing = self._writing.exception(), None
            self._fault = self._cannot_write(error) if error else ''
        if self._fault and self._automatic:
            self._pipeline.health.warn(FILTER, causes.STATE_NOT_SAVED.about(fault=self._fault))
        snapshot = self._pipeline.snapshot
        if not self._automatic or snapshot is None:
            return
        was_moved = self._interventions != self._pipeline.supervisor.interventions
        self._interventions = self._pipeline.supervisor.interventions
        self._outdated |= self._handover.note_speed() or was_moved
        moved = snapshot.distance != self._saved_distance or self._fault
        period = SAVE_PERIOD if moved else _PARKED_PERIOD
        if self._outdated and self._clock() - self._hurried_at >= _LEAST_PERIOD:
            period = 0.0
        georeference = self._pipeline.georeference
        # A datum that is being learned moves a little all the time, and its plane does not.
        datum = georeference.plane.datum if georeference.frame and georeference.plane else None
        if datum != self._saved_datum:  # Waypoints may be saved against it from now on.
            period = 0.0
        # The first save comes at once: it marks the file as being of a run that has not ended.
        if not self._writing and (
            self._saved_at is None or self._clock() - self._saved_at >= period
        ):
            self._saved_at, self._saved_distance = self._clock(), snapshot.distance
            if self._outdated:
                self._hurried_at = self._clock()
            self._outdated, self._saved_datum = False, datum
            state = self._handover.take(final=False)
            self._writing = self._writer.submit(
                self._write, state, self._pipeline.supervisor.losses
            )

    def save(self, final: bool = False) -> tuple[bool, str]:
        """Save now; return whether that worked, and what to tell the user."""
        if not self._handover.has_state:
            return False, 'nothing to save: no wheel message has come yet'
        self.flush()
        try:
            self._keep_old(self._pipeline.supervisor.losses)
            written = self._handover.save(self._path, final)
        except OSError as error:
            self._fault = self._cannot_write(error)
            return False, self._fault
        self._fault = ''
        hint = '' if self._automatic else '; set state_file to load it at the next start'
        return True, f'wrote {" and ".join(map(str, written))}{hint}'

    def flush(self) -> None:
        """Wait for the save that is under way."""
        if self._writing:
            wait([self._writing])

    def close(self) -> str:
        """Save for the last time; return what to tell the user, if anything."""
        self._writer.shutdown()
        return self.save(final=True)[1] if self._automatic and self._handover.has_state else ''

    def _write(self, state: SavedState, losses: int) -> None:
        self._keep_old(losses)
        write_state(self._path, state)

    def _keep_old(self, losses: int) -> None:
        """Copy a file that holds what this run has dropped, such as another site's map."""
        if losses > self._losses_copied and self._path.exists():
            keep_a_copy(self._path)
        self._losses_copied = losses

    def _try_the_folder(self) -> str:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._path.parent).close()
        except OSError as error:
            return self._cannot_write(error)
        return ''

    def _cannot_write(self, error: BaseException) -> str:
        return f'cannot write {self._path}: {getattr(error, "strerror", None) or error}'
