"""The reference pages as Markdown: from the argument parser, the docstrings and GRC's files."""

from __future__ import annotations

import argparse
import html
import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import yaml
from gnuradio import gr, mamimo
from gnuradio.mamimo import cli


def _prose(text: str) -> str:
    """Plain text with `code` as Markdown, in which the manual's pages are links."""
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = [re.sub(r"([*_\[])", r"\\\1", html.escape(part, False)) for part in parts[::2]]
    return re.sub(r"docs/([\w/-]+\.md)", r"[\1](../\1)", "".join(parts))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines) if lines[2:] else ""


def _code(value: Any) -> str:
    return f"`{value}`" if str(value) else ""


def commands() -> str:
    actions = cli._parser()._actions
    chooser = next(one for one in actions if isinstance(one, argparse._SubParsersAction))
    parts = ["# Command reference", "[Commands](../commands.md) explains their output."]
    for summary in chooser._choices_actions:
        parser = chooser.choices[summary.dest]
        formatter = parser._get_formatter()
        rows = [
            (
                _code(formatter._format_action_invocation(action)),
                _prose(formatter._expand_help(action) if action.help else "").replace("|", r"\|"),
                "yes" * (action.required and action.nargs != "*"),
            )
            for action in parser._actions
            if action.dest != "help"
        ]
        sentence = f"{summary.help[0].upper()}{summary.help[1:]}."
        parts += [f"## mamimo {summary.dest}", _prose(sentence)]
        parts += [_prose(parser.description or ""), _table(("Argument", "Meaning", "Needed"), rows)]
    return "\n\n".join(parts)


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    kept = [value for key, value in signature.parameters.items() if key != "self"]
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in kept])
    return f"{name}{bare}"


def _members(owner: type) -> Iterator[tuple[str, str]]:
    for name, member in inspect.getmembers(owner):
        home = next((base for base in owner.__mro__ if name in vars(base)), object)
        is_ours = home.__module__.startswith(mamimo.__name__)
        if name.startswith("_") or name == "work" or not is_ours:
            continue
        meaning = _prose(" ".join((getattr(member, "__doc__", None) or "").split()))
        if inspect.isfunction(member):
            yield _code(_call(name, member)), meaning
        elif hasattr(member, "__get__"):
            yield _code(name), meaning


def python_names() -> str:
    def kind_of(name: str) -> str:
        thing = getattr(mamimo, name)
        if inspect.isclass(thing):
            return "Blocks" if issubclass(thing, (gr.hier_block2, gr.basic_block)) else "Classes"
        return "Blocks" if thing.__annotations__["return"] == "StreamBlock" else "Functions"

    parts = ["# Python reference", "`from gnuradio import mamimo`", _prose(mamimo.__doc__ or "")]
    for kind, names in groupby(sorted(mamimo.__all__, key=kind_of), kind_of):
        parts.append(f"## {kind}")
        for name in names:
            thing = getattr(mamimo, name)
            parts.append(f"### {_prose(name)}")
            if kind != "Classes":
                parts.append(_code(_call(f"mamimo.{name}", thing)))
            parts.append(_prose(inspect.getdoc(thing) or ""))
            if inspect.isclass(thing):
                parts.append(_table(("Member", "Meaning"), _members(thing)))
    return "\n\n".join(parts)


def _ports(block: dict[str, Any], side: str) -> str:
    names = [
        f"{_code(port.get('label', port.get('id', side[:-4])))} ({port.get('domain', 'stream')})"
        for port in block.get(side, [])
    ]
    return f"{side.capitalize()}: {', '.join(names)}." if names else ""


def grc_blocks(folder: Path) -> str:
    blocks = [yaml.safe_load(path.read_text()) for path in folder.glob("*.block.yml")]
    blocks.sort(key=lambda block: (block["category"], block["label"]))
    parts = ["# GRC block reference", "[Blocks](../blocks.md) describes the streams between them."]
    for category, group in groupby(blocks, lambda block: block["category"]):
        parts.append("## " + category.split("/")[-1].strip("[]"))
        for block in group:
            rows = [
                (
                    _prose(one["label"]),
                    _code(one["id"]),
                    _code(one.get("default", "")),
                    ", ".join(filter(None, map(_code, one.get("options", [])))),
                )
                for one in block.get("parameters", [])
            ]
            parts += [
                f"### {block['label']}",
                f"Id: `{block['id']}`. {_ports(block, 'inputs')} {_ports(block, 'outputs')}",
                _prose(block["documentation"]).replace("\n", "  \n"),
                _table(("Parameter", "Id", "Default", "Choices"), rows),
            ]
    return "\n\n".join(parts)
