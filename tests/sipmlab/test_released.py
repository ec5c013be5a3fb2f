"""Nothing that was released goes away. `python -m tests.sipmlab.test_released` adds what is new to the list."""

import dataclasses
import inspect
from pathlib import Path

import typer

import sipmlab
from sipmlab.cli.app import app

RELEASED = Path(__file__).with_name("released.txt")


def arguments_of(name, function):
    """An argument that can be given by its place must keep that place."""
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for place, one in enumerate(parameters):
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            yield f"{name}({place}: {one.name})"
        if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY):
            yield f"{name}({one.name}=)"


def members_of(name, kind):
    inherited = [Exception, *(base for base in (str, dict) if issubclass(kind, base))]
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_")
    for member, value in inspect.getmembers_static(kind):
        if member[0] != "_" and not any(hasattr(base, member) for base in inherited):
            yield f"{name}.{member}"
            if inspect.isfunction(value):
                yield from arguments_of(f"{name}.{member}", value)


def offered():
    for name in sipmlab.__all__:
        yield name
        value = getattr(sipmlab, name)
        if inspect.isfunction(value):
            yield from arguments_of(name, value)
        elif inspect.isclass(value):
            yield from members_of(name, value)
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for parameter in command.params for flag in parameter.opts if flag[0] == "-")
        yield from (f"sipmlab {name} {flag}" for flag in flags)


def released():
    return set(RELEASED.read_text("utf-8").splitlines())


def test_every_released_name_argument_and_flag_is_still_there():
    assert len(released()) > 500
    assert sorted(released() - set(offered())) == []


if __name__ == "__main__":
    RELEASED.write_text("".join(f"{line}\n" for line in sorted(released() | set(offered()))), "utf-8")
