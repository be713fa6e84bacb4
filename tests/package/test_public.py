"""Tools see the public names."""

import pydoc
import re
import subprocess
import sys

from gnuradio import mamimo

SCRIPT = """from gnuradio import mamimo
samples, payloads = mamimo.simulate("a.yaml", 8, snr_db=3)
passed: bool | None = mamimo.receive("a.yaml", samples)[0][0].crc
why: str = mamimo.sliding("a.yaml", antennas=8, depth=2).error()
mamimo.fse("a.yaml", 8, "zf", delay_spread=1e-7)
mamimo.recieve(1, nonsense=3)
mamimo.receive("a.yaml", samples, nonsense=3)
mamimo.sliding("a.yaml", 8, dept=2)
mamimo.receiver("a.yaml", 8, thread=2)
mamimo.miced("a.yaml", 8, iterations="many")
count: int = mamimo.detector("a.yaml", 8).error()
"""


def test_help_lists_every_public_name_with_a_description():
    from gnuradio.mamimo import _public

    lazy = {name for name in vars(_public) if not name.startswith("_")}
    assert set(mamimo.__all__) == lazy | {"Frame", "InputError", "load_frame"}
    text = pydoc.render_doc(mamimo, renderer=pydoc.plaintext)
    for name in mamimo.__all__:
        assert re.search(rf"^    (class )?{name}\(", text, re.MULTILINE), name
        assert getattr(mamimo, name).__doc__, name


def test_importing_loads_neither_the_kernels_nor_the_receivers():
    code = "import sys, gnuradio.mamimo; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "gnuradio.mamimo.frame" in loaded
    assert not {"gnuradio.mamimo._native", "gnuradio.mamimo.receivers", "scipy"} & set(loaded)


def test_mypy_rejects_the_mistakes_in_a_script_and_nothing_else(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", "--ignore-missing-imports", "script.py"]
    found = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    lines = {int(line) for line in re.findall(r"^script.py:(\d+): error", found, re.MULTILINE)}
    assert lines == set(range(6, 12)), found
