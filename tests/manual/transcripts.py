"""Follows a page of the manual in a shell, as a reader would.

A `console` block holds commands after `$ `, each followed by lines that it prints. Any other block
whose first line is `# PATH` is a file to save.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gnuradio.mamimo.benchmarks import isolation
from helpers import ROOT

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
END = "-- ended with"
# ./run without its set-up, which is done. `test` is what runs now, and Companion waits for its
# user, so in its place the files are opened and checked without a window.
RUN = f"""#!/bin/bash
python={shlex.quote(sys.executable)}
case "$1 $2" in
  "test ") exec "$python" -m pytest --version ;;
  grc*.grc) exec "$python" "$(command -v grcc)" -o "$(mktemp -d -p .)" "${{@:2}}" ;;
  python*) exec "$python" "${{@:2}}" ;;
  *) exec "$python" -m gnuradio.mamimo "$@" ;;
esac
"""


class Step(NamedTuple):
    command: str
    shown: list[str]


def steps_of(page):
    for language, text in BLOCK.findall(page.read_text()):
        if language == "console":
            yield from (Step(line, shown.splitlines()) for line, shown in COMMAND.findall(text))
        else:
            name = re.match(r"# (\S+)\n", text)
            assert name, f"{page.name} has a block that is neither commands nor a file:\n{text}"
            yield Step(f"cat > {name[1]} <<'END'\n{text}END", [])


def follow(steps, folder, seconds=200):
    """Types the steps into one shell in a mock checkout. Returns each one's (text, status)."""
    (folder / "run").write_text(RUN)
    (folder / "run").chmod(0o755)
    for name in ("examples", "LICENSE"):
        (folder / name).symlink_to(ROOT / name)
    (folder / "build/site/gnuradio").mkdir(parents=True)
    (folder / "build/site/gnuradio/mamimo").symlink_to(isolation.module_folder().parent)
    typed = "".join(f'{step.command}\necho "{END} $?"\n' for step in steps)
    log = Path(folder, "terminal.txt")
    with log.open("w") as terminal:
        streams = {"stdin": subprocess.PIPE, "stdout": terminal, "stderr": terminal}
        shell = subprocess.Popen("bash", cwd=folder, start_new_session=True, **streams)
        with suppress(subprocess.TimeoutExpired):
            shell.communicate(typed.encode(), seconds)
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        shell.wait()
    *parts, rest = re.split(rf"{END} (\d+)\n", log.read_text())
    assert len(parts) == 2 * len(steps), f"{steps[len(parts) // 2].command} hangs:\n{rest}"
    return list(zip(parts[::2], map(int, parts[1::2]), strict=True))


def _agree(shown, printed):
    """Counts are equal. SIMD targets round differently, which moves measurements a little."""
    if shown.isdigit() and int(shown) < 1000:
        return shown == printed
    return abs(float(shown) - float(printed)) <= 0.03 + 0.1 * abs(float(shown))


def resembles(shown, printed, with_numbers):
    """A shown line that ends in `...` leaves out the rest."""
    if shown.endswith(" ..."):
        shown, printed = shown[:-4], printed[: len(shown) - 4]
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    return not with_numbers or all(map(_agree, NUMBER.findall(shown), NUMBER.findall(printed)))
