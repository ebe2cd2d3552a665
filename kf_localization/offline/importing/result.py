"""The parameter file as it takes shape, and what its user must be told."""

from typing import Any


class Result:
    """Each note is a sentence or two."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.comments: dict[str, str] = {}
        self.sensors: dict[str, str] = {}
        """The type of each, by name."""
        self.dropped: list[str] = []
        self.to_check: list[str] = []
        self.for_launch: list[str] = []

    def put(self, name: str, value: Any, comment: str = '') -> None:
        """Set a parameter."""
        self.values[name], self.comments[name] = value, printable(comment)

    def turn_off(self, group: str, **switches: bool) -> None:
        """Write those of a group's switches that are false, since all are true by default."""
        for name, is_on in switches.items():
            if not is_on:
                self.put(f'{group}.{name}', False)

    def add_sensor(self, kind: str, topic: str, origin: str) -> str:
        """List a sensor, and return its name."""
        count = list(self.sensors.values()).count(kind)
        name = f'{kind}_{count + 1}' if count else kind
        self.sensors[name] = kind
        self.comments[name] = printable(f'From {origin}.')
        if count:
            self.put(f'{name}.type', kind)
        self.put(f'{name}.topic', topic)
        return name

    @property
    def has_map_frame(self) -> bool:
        """Whether a sensor places the robot in the world."""
        return bool({'gps', 'pose'} & set(self.sensors.values()))

    def notes(self) -> list[tuple[str, list[str]]]:
        """Return each heading that has notes, with them."""
        groups = (
            ('Dropped:', self.dropped),
            ('Check:', self.to_check),
            ('In the launch file:', self.for_launch),
        )
        return [
            (title, [*map(printable, dict.fromkeys(notes))]) for title, notes in groups if notes
        ]


def printable(text: str) -> str:
    """Escape what would end a comment or command a terminal."""
    return ''.join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
