"""List all that a program may rely on, one promise to a line."""

import dataclasses
import enum
import importlib
import importlib.util
import inspect
import typing

import pydantic
import typer

from eegtwin import tools
from eegtwin.tools.cli.app import app
from eegtwin.tools.hil import pytest_plugin

FOLDERS = "firmware_model", "hdl", "host", "radio", "tools", "traces"
BENCHMARKS = "day", "devices", "firmware", "kitchen", "l1", "night", "segmentation", "sweep"
PROGRAMS = "eegtwin.hdl.faults", *(f"eegtwin.tools.benchmarks.{name}" for name in BENCHMARKS)
# A program that leaves such an argument out would stop working, so none may be added.
REQUIRED = "required"


def promises():
    lines = {
        *exports(),
        *flags(typer.main.get_command(app), "eegtwin"),
        *scenario_keys(tools.Scenario, ""),
        *result_keys(),
        *pytest_names(),
        *(f"program {name}" for name in PROGRAMS if importlib.util.find_spec(name)),
    }
    return sorted(lines)


def exports():
    for folder in FOLDERS:
        package = importlib.import_module(f"eegtwin.{folder}")
        for name in getattr(package, "__all__", ()):
            yield from callable_lines(f"{folder}.{name}", getattr(package, name))


def callable_lines(name, thing):
    yield f"export {name}"
    if inspect.isclass(thing):
        yield from attributes(name, thing)
        if not dataclasses.is_dataclass(thing):
            return
    for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
        yield f"argument {name} {parameter.name}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"position {name} {parameter.name} {place}"
        if parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD:
            yield f"{REQUIRED} {name} {parameter.name}"


def attributes(name, kind):
    """The public methods and properties that eegtwin itself gives a class."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("eegtwin.")]
    for base in own:
        for member in vars(base).keys() | getattr(base, "model_fields", {}).keys():
            if not member.startswith(("_", "model_")):
                yield f"attribute {name} {member}"


def flags(command, name):
    path = name.replace(" ", "/")
    yield f"command {path}"
    places = (one for one in command.params if one.param_type_name == "argument")
    for place, argument in enumerate(places):
        yield f"position {path} {place}"
        if argument.required:
            yield f"{REQUIRED} {path} {place}"
    for option in (one for one in command.params if one.param_type_name == "option"):
        for flag in option.opts:
            yield f"flag {path} {flag}"
            yield from (f"choice {path} {flag} {one}" for one in choices(command, option))
            if option.envvar:
                yield f"variable {path} {flag} {option.envvar}"
            if option.required:
                yield f"{REQUIRED} {path} {flag}"
    for inner_name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{name} {inner_name}")


def choices(command, option):
    for part in parts_of(typing.get_type_hints(command.callback)[option.name]):
        if isinstance(part, enum.EnumType):
            yield from (member.value for member in part)
        elif typing.get_origin(part) is typing.Literal:
            yield from typing.get_args(part)


def parts_of(annotation):
    """Walk through unions, lists and tables, down to classes and literal values."""
    yield annotation
    for inner in typing.get_args(annotation):
        yield from parts_of(inner)


def models_in(annotation):
    classes = (one for one in parts_of(annotation) if not typing.get_args(one))
    return [one for one in classes if inspect.isclass(one) and issubclass(one, pydantic.BaseModel)]


def scenario_keys(model, prefix):
    for name, field in model.model_fields.items():
        yield f"scenario {prefix}{name}"
        for part in parts_of(field.annotation):
            if typing.get_origin(part) is typing.Literal:
                yield from (f"scenario {prefix}{name} = {one}" for one in typing.get_args(part))
        for table in models_in(field.annotation):
            yield from scenario_keys(table, f"{prefix}{name}.")


def json_keys(model, prefix=""):
    for name, field in model.model_fields.items():
        yield prefix + name
        for inner in models_in(field.annotation):
            if inner not in (tools.Scenario, tools.RunResult):  # each is listed once, by itself
                yield from json_keys(inner, f"{prefix}{name}.")


def result_keys():
    for name in tools.__all__:
        if inspect.isfunction(function := getattr(tools, name)):
            for model in models_in(function.__annotations__.get("return")):
                if model is not tools.Scenario:
                    yield from (f"json {name} {key}" for key in json_keys(model))
                    yield from attributes(f"tools.{name}()", model)


def pytest_names():
    class Parser:
        options = []  # noqa: RUF012

        def getgroup(self, name):
            return self

        def addoption(self, flag, **details):
            self.options.append(flag)

    pytest_plugin.pytest_addoption(parser := Parser())
    yield from (f"flag pytest {flag}" for flag in parser.options)
    yield from (f"fixture {name}" for name in vars(pytest_plugin) if name.startswith("eegtwin_"))
    yield from attributes("eegtwin_device", pytest_plugin.Device)
    for method in ("record", "hil"):
        yield from callable_lines(f"eegtwin_device.{method}", getattr(pytest_plugin.Device, method))
