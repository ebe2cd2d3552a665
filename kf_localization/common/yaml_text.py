"""YAML from a user's file, with each fault named by its line."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from kf_localization.common.errors import InputError, one_line
from kf_localization.common.files import read_text

_MAX_DEPTH = 64
"""Deeper nesting is refused, long before it could overflow the parser's stack."""
_MAX_ALIASED = 100_000
"""Values that aliases may stand for, all told; nested aliases multiply past any limit."""

# libyaml is also what rcl parses with, and it allows tabs where PyYAML's own parser does not.
_Loader: Any = getattr(yaml, 'CSafeLoader', yaml.SafeLoader)


class _UntypedLoader(_Loader):  # type: ignore[misc]
    """Tags a scalar only where the text itself does."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return ''


@contextmanager
def _faults_named(source: object) -> Iterator[None]:
    try:
        yield
    except yaml.MarkedYAMLError as error:
        line = f', line {error.problem_mark.line + 1}' if error.problem_mark else ''
        raise InputError(f'{source}{line}: not valid YAML ({error.problem})') from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f'{source}: not valid YAML ({one_line(error)})') from error


def _refuse_runaway(text: str) -> None:
    """Refuse what would take without end to expand, before anything is built from it."""
    sizes: dict[str, int | None] = {}  # Of each anchor's value; None until that has ended.
    unfinished: list[tuple[str | None, int]] = []
    aliased = 0
    for written, event in enumerate(yaml.parse(text, _Loader)):
        problem = ''
        if isinstance(event, yaml.AliasEvent):
            size = sizes.get(event.anchor or '', 1)
            aliased += size or 0
            if size is None:
                problem = f'the alias *{event.anchor} refers to itself'
            elif aliased > _MAX_ALIASED:
                problem = 'its aliases are nested, and stand for too many values'
        elif isinstance(event, yaml.CollectionStartEvent):
            unfinished.append((event.anchor, written + aliased))
            sizes[event.anchor or ''] = None
            if len(unfinished) > _MAX_DEPTH:
                problem = f'it is nested more than {_MAX_DEPTH} deep'
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = unfinished.pop()
            sizes[anchor or ''] = written + aliased - before
        if problem:
            mark: Any = event.start_mark
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


def read_yaml(path: Path) -> Any:
    """Return the one document in a file."""
    text = read_text(path)
    with _faults_named(path):
        _refuse_runaway(text)
        return yaml.load(text, _Loader)


def compose_yaml(source: object, text: str) -> list[yaml.Node]:
    """Return each document as a tree of untyped nodes, which keeps repeated keys."""
    with _faults_named(source):
        _refuse_runaway(text)
        return list(yaml.compose_all(text, _UntypedLoader))
