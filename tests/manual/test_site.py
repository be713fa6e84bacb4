"""The manual builds with no broken link, and its reference leaves nothing out."""

import re
import subprocess
import sys

import yaml
from gnuradio import mamimo
from gnuradio.mamimo.cli import COMMANDS
from helpers import ROOT


def test_the_site_builds_strictly_with_every_name_block_and_command(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    def headings(page, level):
        text = (tmp_path / f"reference/{page}.html").read_text()
        return sorted(re.findall(rf"<h{level} id=[^>]*>([^<]*)", text))

    blocks = [yaml.safe_load(path.read_text()) for path in ROOT.glob("grc/*.block.yml")]
    assert headings("python", 3) == sorted(mamimo.__all__)
    assert headings("grc", 3) == sorted(block["label"] for block in blocks)
    # `plan` is for the C++ library alone.
    assert len(headings("commands", 2)) == len(COMMANDS) - 1
    assert "mamimo plan" not in headings("commands", 2)


def test_the_pages_that_the_source_names_exist():
    sources = [path for top in ("python", "lib", "grc") for path in (ROOT / top).rglob("*.*")]
    texts = [path.read_text() for path in sources if path.suffix in (".py", ".h", ".cc", ".yml")]
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named and not [name for name in named if not (ROOT / name).exists()]
