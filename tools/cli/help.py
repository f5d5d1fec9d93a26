"""The page that `--help` prints, with the examples at the end of a command's docstring.

Typer's own page names Python's types, and differs from one version to the next. Examples are
written as below. `tests/tools/cli/test_help.py` parses each, and fails for a command with none.

    Examples:
        # What the next line does.
        eegtwin run ads1299 --out out
"""

import inspect
import textwrap
from collections.abc import Iterable
from typing import Any, Literal, get_args, get_origin

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text
from typer.core import TyperCommand, TyperGroup

_EXAMPLES = "\nExamples:\n"
_MAX_WIDTH = 100


class Command(TyperCommand):
    """The class of every command."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Print the command's page."""
        _print_page(self, ctx)


class Group(TyperGroup):
    """The class of every command that has subcommands."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Print the group's page."""
        _print_page(self, ctx)


def examples_of(command: Any) -> list[str]:
    """Return the lines of a command's examples. A group with none has each member's first."""
    if own := inspect.cleandoc(command.help or "").partition(_EXAMPLES)[2]:
        return textwrap.dedent(own).splitlines()
    lines = []
    for member in getattr(command, "commands", {}).values():
        lines += [line for line in examples_of(member) if not line.startswith("#")][:1]
    return lines


def _paragraphs_of(command: Any) -> list[str]:
    text = inspect.cleandoc(command.help or "").partition(_EXAMPLES)[0]
    return [" ".join(paragraph.split()) for paragraph in text.strip().split("\n\n")]


def _print_page(command: Any, ctx: Any) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    console.width = min(console.width, _MAX_WIDTH)
    parameters = [one for one in command.get_params(ctx) if not one.hidden]
    arguments = [one for one in parameters if one.param_type_name == "argument"]
    options = [one for one in parameters if one.param_type_name == "option"]
    members = getattr(command, "commands", {})

    usage = [
        *(_argument_name(one) if one.required else f"[{_argument_name(one)}]" for one in arguments),
        *(_option_name(command, one) for one in options if one.required),
        "COMMAND [OPTIONS]" if members else "[OPTIONS]",
    ]
    console.print(Text.assemble(("Usage: ", "bold"), " ".join([ctx.command_path, *usage])))
    for paragraph in _paragraphs_of(command):
        console.print(f"\n{paragraph}")

    sections = {"Arguments": [(_argument_name(one), _meaning(command, one)) for one in arguments]}
    for name, member in members.items():
        title = member.rich_help_panel if isinstance(member.rich_help_panel, str) else "Commands"
        sections.setdefault(title, []).append((name, _paragraphs_of(member)[0]))
    name_width = max(map(len, members), default=0)  # so that the sections of commands line up
    sections["Options"] = [(_option_name(command, one), _meaning(command, one)) for one in options]
    for title, rows in sections.items():
        if rows:
            console.print(f"\n{title}:", style="bold")
            console.print(Padding(_table(rows, name_width), (0, 0, 0, 2), expand=False))

    if examples := examples_of(command):
        console.print("\nExamples:", style="bold")
    for line in examples:  # never broken, so that each can be copied
        console.print(f"  {line}", style="dim" if line.startswith("#") else None, soft_wrap=True)


def _table(rows: Iterable[tuple[str, str]], name_width: int) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="cyan", no_wrap=True, overflow="fold")
    table.add_column(overflow="fold")
    for name, meaning in rows:
        table.add_row(name.ljust(name_width), meaning)
    return table


def _argument_name(argument: Any) -> str:
    name: str = argument.metavar or argument.name.upper()
    return name if argument.nargs == 1 else f"{name}..."


def _option_name(command: Any, option: Any) -> str:
    flags = ", ".join([*sorted(option.opts, key=len), *option.secondary_opts])
    if option.is_flag:
        return flags
    unnamed = "NAME" if _choices(command, option) else option.name.upper()
    return f"{flags} {option.metavar or unnamed}"


def _meaning(command: Any, parameter: Any) -> str:
    """Return a parameter's help text, with its choices, its default and its variable."""
    meaning, mark, own_default = (parameter.help or "").partition(" Default: ")
    sentences = [meaning]
    if choices := _choices(command, parameter):
        sentences.append(f"Choices: {', '.join(map(str, choices))}.")
    default = parameter.default
    if mark:
        sentences.append(f"Default: {own_default}")
    elif parameter.required:
        sentences += ["Required."] if parameter.param_type_name == "option" else []
    elif default not in (None, "", ()) and not isinstance(default, bool):
        sentences.append(f"Default: {format(default, 'g' if isinstance(default, float) else '')}.")
    if parameter.envvar:
        sentences.append(f"Environment variable: {parameter.envvar}.")
    return " ".join(filter(None, sentences))


def _choices(command: Any, parameter: Any) -> tuple[Any, ...]:
    """Return the values that a parameter is limited to, from its function's annotation."""
    declared = inspect.signature(command.callback).parameters if command.callback else {}
    kinds = [declared[parameter.name].annotation] if parameter.name in declared else []
    for kind in kinds:  # it grows, to look inside Annotated and unions
        if get_origin(kind) is Literal:
            return get_args(kind)
        kinds += get_args(kind)
    return ()
