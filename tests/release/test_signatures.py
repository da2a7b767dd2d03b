"""Every name, argument, attribute and flag in a release's ``interface.json`` is still there."""

import inspect
import json
from dataclasses import fields, is_dataclass
from functools import reduce
from pathlib import Path

import pytest
import typer

import gym_typemating as tm
from gym_typemating import benchmark  # noqa: F401
from gym_typemating.cli import app


def pinned(section):
    """Parametrise a test with each entry of that section, in each release."""
    entries = [
        pytest.param(name, value, id=f"{path.parents[1].name}-{name}")
        for path in sorted(Path(__file__).parent.glob("*/data/interface.json"))
        for name, value in json.loads(path.read_text()).get(section, {}).items()
    ]
    return pytest.mark.parametrize(("name", "released"), entries)


def find(name):
    return reduce(getattr, name.split("."), tm)


@pinned("parameters")
def test_a_name_takes_its_arguments_in_their_order(name, released):
    parameters = inspect.signature(find(name)).parameters
    positional, keywords = released
    in_order = [p.name for p in parameters.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
    assert in_order[: len(positional)] == positional and set(keywords) <= set(parameters)
    added = [p for p in parameters.values() if p.name not in positional + keywords]
    assert all(p.default is not p.empty or "VAR" in p.kind.name for p in added)


@pinned("members")
def test_a_class_has_its_attributes(name, released):
    kind = find(name)
    declared = [field.name for field in fields(kind)] if is_dataclass(kind) else []
    assert set(released) <= {*dir(kind), *declared}


@pinned("flags")
def test_a_command_takes_its_flags(name, released):
    found = reduce(lambda c, word: c.commands[word], name.split(), typer.main.get_command(app))
    assert set(released) <= {flag for parameter in found.params for flag in parameter.opts}
