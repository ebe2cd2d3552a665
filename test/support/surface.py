"""Describes what users' programs can rely on, as each release's surface.json does."""

import argparse
import inspect

from kf_localization import filters
from kf_localization.tools import cli


def parameters(slots):
    def described(about):
        default = list(about.default) if isinstance(about.default, tuple) else about.default
        return {
            'kind': about.kind.__name__,
            'default': default,
            'range': [max(about.low, -1e300), min(about.high, 1e300)],
            'choices': list(about.choices),
            'live': about.live,
        }

    return {name: described(slot.declaration) for name, slot in slots.items()}


def commands():
    (group,) = (a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            'positional': [[a.dest, a.nargs] for a in parser._actions if not a.option_strings],
            'flags': {flag: a.nargs for a in parser._actions for flag in a.option_strings},
            'required': [flag for a in parser._actions if a.required for flag in a.option_strings],
        }
        for name, parser in group.choices.items()
    }


def _arguments(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Map each public callable to its arguments, and each other public member to None."""
    found = {}
    for name in filters.__all__:
        value = getattr(filters, name)
        found[name] = _arguments(value)
        for member in dir(value) if inspect.isclass(value) else ():
            if not member.startswith('_') and not hasattr(tuple, member):
                part = getattr(value, member)
                found[f'{name}.{member}'] = _arguments(part) if inspect.isfunction(part) else None
    return found


def keys(tree, prefix=''):
    """List a JSON document's keys, leaving out the reasons, which are prose."""
    for name, value in tree.items():
        yield prefix + name
        if isinstance(value, dict) and name != 'reasons':
            yield from keys(value, f'{prefix}{name}/')
