"""The README and the tutorials print what they show."""

import pytest
from gnuradio.mamimo.benchmarks import isolation
from helpers import ROOT
from transcripts import follow, resembles, steps_of
from virtual import require

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/tutorials/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_command_prints_what_the_page_shows(page, tmp_path):
    steps = list(steps_of(page))
    on_the_air = any("driver=mamimo" in step.command for step in steps)
    if on_the_air:
        require(isolation.obstacle())
    assert steps
    for step, (text, status) in zip(steps, follow(steps, tmp_path), strict=True):
        assert status == 0, f"{step.command}\n{text}"
        printed = iter(text.splitlines())
        for shown in (line for line in step.shown if line not in ("", "...")):
            # What a radio counts depends on when it starts.
            found = any(resembles(shown, line, with_numbers=not on_the_air) for line in printed)
            assert found, f"{step.command}\ndoes not print\n{shown}\nbut\n{text}"
