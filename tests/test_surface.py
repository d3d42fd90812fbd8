"""What programs may rely on. A released line of surface.txt never changes; new ones may be added.

``python -m tests.test_surface`` prints today's list. surface_released.txt has the lines of every
release so far. Nothing generates it: a release adds its new lines by hand.
"""

import argparse
import dataclasses
import inspect
from pathlib import Path

import lgtorch
import lgtorch_training
from lgtorch.cli import build_parser
from lgtorch_training.cli import StartingDictionary, presets


def arguments(name, function):
    """One line an argument, so that adding an option adds a line."""
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name not in ("self", "kwargs"):
            place = (
                "keyword" if parameter.kind >= parameter.KEYWORD_ONLY else f"position {position}"
            )
            default = (
                "" if parameter.default is parameter.empty else f" = {parameter.default!r:.60}"
            )
            yield f"{name}({parameter.name}{default}) {place}"


def members(name, thing):
    yield name
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from members(f"{name}.{member}", getattr(thing, member))
    elif dataclasses.is_dataclass(thing):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
    elif not inspect.isclass(thing):
        yield from arguments(name, thing)
    if inspect.isclass(thing):
        passed_on = True  # whether arguments reach the next base class
        for owner in (one for one in thing.__mro__ if one.__module__.startswith("lgtorch")):
            for key, value in vars(owner).items():
                if key == "__init__" and not dataclasses.is_dataclass(thing):
                    yield from arguments(name, value) if passed_on else ()
                    passed_on = passed_on and "kwargs" in inspect.signature(value).parameters
                elif (
                    key[0] != "_"
                    and key != "extra_repr"
                    and not name.startswith("lgtorch_training")
                ):
                    yield f"{name}.{key}"
                    if inspect.isroutine(getattr(owner, key)) and callable(getattr(owner, key)):
                        yield from arguments(f"{name}.{key}", getattr(owner, key))


def surface():
    lines = [*members("lgtorch", lgtorch), *members("lgtorch_training", lgtorch_training)]
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        for action in command._actions:
            lines.append(f"$ lgtorch {name} {' '.join(action.option_strings) or action.metavar}")
    lines += [f"$ lgtorch-train --config {name}" for name in presets()]
    lines += arguments("$ lgtorch-train --dictionary", StartingDictionary)
    return sorted(set(lines))


def pinned(name):
    return Path(__file__).with_name(name).read_text().splitlines()


def test_the_surface_is_as_pinned():
    assert surface() == pinned("surface.txt")


def test_no_released_line_is_gone():
    assert sorted(set(pinned("surface_released.txt")) - set(surface())) == []


if __name__ == "__main__":
    print("\n".join(surface()))
