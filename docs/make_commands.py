"""Write commands.md from the commands' own help: `python docs/make_commands.py`."""

import inspect
from collections import Counter
from pathlib import Path

import click

from streamphase.cli.help import COMMAND_SECTIONS, option_sections
from streamphase.cli.main import streamphase

PAGE = Path(__file__).with_name("commands.md")
INTRODUCTION = """# Commands

This page is made from the commands' `--help` by `docs/make_commands.py`. The word `phase` may be
left out. Add `--debug` to any command to get a traceback with an error.
"""
ALIASES = ("polyphase",)  # whose options are those of another command

Record = tuple[str, str]  # an option's flags, and its text


def page() -> str:
    """An option is explained once. Later commands that have it only name it."""
    parts, seen = [INTRODUCTION], Counter[Record]()
    for name in " ".join(COMMAND_SECTIONS.values()).split():
        command = streamphase.get_command(click.Context(streamphase), name)
        inner = getattr(command, "commands", {})
        for words, one in {f"{name} {word}": inner[word] for word in inner}.items() or [
            (name, command)
        ]:
            parts += _section(words, click.Context(one), seen)
    return "\n".join(parts)


def _section(name: str, context: click.Context, seen: Counter[Record]) -> list[str]:
    usage = " ".join(context.command.collect_usage_pieces(context)[1:])
    summary = inspect.cleandoc(context.command.help or "").partition("\n\n")[0]
    parts = [f"## {name}\n", f"`streamphase {f'{name} {usage}'.strip()}`\n", f"{summary}\n"]
    if name in ALIASES:
        return parts
    known = []
    for title, records in option_sections(context).items():
        records = [record for record in records if record[0] != "--help"]
        known += [
            f"`{flags.split()[0].rstrip(',')}`" for flags, text in records if seen[flags, text]
        ]
        if new := [record for record in records if not seen[record]]:
            parts += [] if title == "Options" else [f"**{title}**\n"]
            parts.append("".join(f"- `{flags}`: {' '.join(text.split())}\n" for flags, text in new))
        seen.update(records)
    return parts + [f"As above: {', '.join(known)}.\n"] * bool(known)


if __name__ == "__main__":
    PAGE.write_text(page())
