"""MkDocs hooks: the README becomes the front page, and the reference is made from the source."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import reference
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]


def on_files(files: Files, config: Any) -> Files:
    front = (ROOT / "README.md").read_text().replace("](docs/", "](")
    pages = {
        "index.md": front.replace("](LICENSE)", "](LICENSE.txt)"),
        "LICENSE.txt": (ROOT / "LICENSE").read_text(),
        "reference/commands.md": reference.commands(),
        "reference/python.md": reference.python_names(),
        "reference/grc.md": reference.grc_blocks(ROOT / "grc"),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(((?:\.\./)*)\.\./README\.md", r"](\1index.md", markdown)
