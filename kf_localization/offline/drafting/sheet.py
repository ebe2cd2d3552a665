"""The file that is being drafted, with what is missing from it and what is in doubt."""

import os
from collections import defaultdict
from pathlib import Path
from typing import Any

from kf_localization.offline.drafting.survey import Survey
from kf_localization.pipeline.parameter_file import FILL_IN, format_parameter_file
from kf_localization.sensors import SENSORS

CHECK = 'CHECK'


class Sheet:
    """Sensors see it as their `Draft`. Paths in it start from `folder`."""

    def __init__(self, survey: Survey, folder: Path) -> None:
        self.survey, self.folder, self.base = survey, folder, survey.base_frame()
        self.values: dict[str, Any] = {}
        self.comments: dict[str, str] = {}
        self.doubts: dict[str, list[str]] = defaultdict(list)
        self.sensors: dict[str, tuple[str, str]] = {}
        """Each one's type and topic."""
        self._sensor_type = ''

    @property
    def missing(self) -> list[str]:
        """The parameters that the user must give."""
        return [name for name, value in self.values.items() if value is None]

    def put(self, name: str, value: Any, comment: str = '') -> None:
        """Set a parameter; None leaves a line to fill in."""
        self.values[name] = value
        self.comments[name] = f'{FILL_IN}: {comment}' if value is None else comment

    def doubt(self, name: str, text: str) -> None:
        """Mark a parameter or a group as a guess, which the user should check."""
        if text:
            self.doubts[name].append(text.rstrip('.'))

    def add(self, other: 'Sheet') -> None:
        """Take over another sheet's lines."""
        self.values.update(other.values)
        self.comments.update(other.comments)
        self.doubts.update(other.doubts)

    def add_sensors(self) -> None:
        """Have each type of sensor add what it finds."""
        self.values['sensors'] = []
        for self._sensor_type, sensor in SENSORS.items():
            sensor.draft(self)

    def recorded(self, *message_types: str) -> list[tuple[str, str, list[Any]]]:
        """Return the topic, type and first records of each such free topic, busiest first."""
        survey = self.survey
        taken = {topic for _, topic in self.sensors.values()} - {'/tf'}
        taken.add(f'/{self.values.get("drive.topic")}')
        topics = [topic for topic in survey.topics(*message_types) if topic not in taken]
        return [(topic, survey.bag.types[topic], survey.records[topic]) for topic in topics]

    def add_sensor(self, topic: str, frame: str = '') -> str:
        """List a sensor of the type that is being drafted, and return its name."""
        kind = self._sensor_type
        count = sum(each == kind for each, _ in self.sensors.values())
        name = f'{kind}{count + 1}' if count else kind
        self.sensors[name] = kind, topic
        self.values['sensors'].append(name)
        if count:
            self.put(f'{name}.type', kind)
        self.put(f'{name}.topic', topic if topic == '/tf' else topic.lstrip('/'))
        if self.survey.frames.lookup(self.base, frame) is None:
            remedy = 'publish one, or set mount.x and so on here'
            self.doubt(name, f'the bag has no static transform to {frame!r}; {remedy}')
        return name

    def file_with_bag(self, name: str) -> str | None:
        """Return the path from the draft to a file that lies in the bag's folder."""
        path = self.survey.bag.path / name
        return os.path.relpath(path.resolve(), self.folder) if path.is_file() else None

    def text(self, header: str) -> str:
        """Return the file."""
        comments = dict(self.comments)
        for name, texts in self.doubts.items():
            marks = (f'{CHECK}: {text}{"." * (text[-1] != "?")}' for text in texts)
            comments[name] = ' '.join((comments.get(name, ''), *marks))
        return format_parameter_file(self.values, comments, header)
