"""Describes what users' programs can rely on, as each release's surface.json does."""

import argparse
import inspect
import re
import runpy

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


def executables(root):
    """List the console scripts that a checkout's setup.py installs."""
    return sorted(re.findall(r"'(\w+) = \{NAME\}\.[\w.]+:\w+'", (root / 'setup.py').read_text()))


def launch_arguments(file):
    """Map each argument of a launch file to its default, or to None if it must be given."""
    description = runpy.run_path(str(file))['generate_launch_description']()
    return {
        each.name: each.default_value and ''.join(part.text for part in each.default_value)
        for each in description.get_launch_arguments()
    }


def graph(observer, name, namespace):
    """Return a running node's topics and services with their types, as `observer` sees them."""
    found = {'subscriber': {}, 'publisher': {}, 'service': {}}
    if (name, namespace) in observer.get_node_names_and_namespaces():
        for role, entries in found.items():
            listed = getattr(observer, f'get_{role}_names_and_types_by_node')(name, namespace)
            entries.update({entry: kinds[0] for entry, kinds in listed})
    return found
