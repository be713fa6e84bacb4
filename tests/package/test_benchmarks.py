import pytest
from gnuradio.mamimo.benchmarks import Result, isolation, quickly
from gnuradio.mamimo.benchmarks.fresh import frame_seconds
from gnuradio.mamimo.benchmarks.table import BENCHMARKS, run_benchmarks
from gnuradio.mamimo.benchmarks.workload import workload
from gnuradio.mamimo.blocks.receiver import usable_cores
from helpers import ROOT, nr_frame

# A few transport blocks need not cross the error rate at which these compare two curves.
CURVES = {"ldpc", "sensitivity"}
# What the manual promises, so that no limit is loosened or lost unnoticed.
TARGETS = {
    "receiver": {"receiver_over_fft": "at most 1", "overhead": "at most 1.15"},
    "first-slots": {"first_slots": "at least 0.85"},
    "few-antennas": {"antennas_2": "at most 0.35"},
    "front-end": {"front_end_2": "at most 2"},
    "front-end-loss": {"front_end_loss": "at most 0.1"},
    "capture": {"search": "at most 1"},
    "scheduled": {"scheduled_over_fixed": "at most 1.3", "schedule_search": "at most 2"},
    "memory": {"peak_mb": "at most 140", "memory_growth": "at most 1.05"},
    "radio-stream": {"radio_latency_99": "at most 25", "radio_overflows": "at most 0"},
    "radio-overload": {"overload_passed": "at least 40", "overload_breaks": "at most 0"},
}
# No machine's pace enters these, so they hold in the quick form too.
UNTIMED = {"front_end_loss", "sync_loss"}


@pytest.mark.parametrize("name", [benchmark.name for benchmark in BENCHMARKS])
def test_benchmark_runs_in_its_quick_form(name):
    if name.startswith("radio") and isolation.obstacle():
        pytest.skip(isolation.obstacle())
    if name == "workers" and usable_cores() < 2:
        pytest.skip("it needs two cores")
    with quickly():
        results = run_benchmarks([name])
    assert len({result.key for result in results}) == len(results) > 0
    assert name in CURVES or all(abs(result.value) < 1e9 for result in results)
    assert TARGETS.get(name, {}).items() <= {own.key: own.target for own in results}.items()
    for result in results:
        assert result.key not in UNTIMED or result.holds
        assert result.unit not in ("ms", "us", "MB", "MS/s") or result.value > 0


def test_a_result_holds_only_within_its_target():
    verdicts = [Result("k", "m", value, at_most=1).holds for value in (1, 1.01, float("nan"))]
    verdicts += [Result("k", "m", value, at_least=2).holds for value in (2, 1.99, float("nan"))]
    assert verdicts == [True, False, False] * 2 and Result("k", "m", 1).holds is None


def test_a_receiver_that_does_not_decode_gets_no_time():
    with (
        workload(nr_frame(), 2, -10, frames=1) as load,
        pytest.raises(RuntimeError, match="decode"),
    ):
        frame_seconds(load.stem)()


def test_the_manual_names_every_benchmark():
    pages = " ".join(path.read_text() for path in (ROOT / "docs").rglob("*.md"))
    names = [own.name for own in BENCHMARKS]
    assert [
        name for name in names if f"`{name}`" not in pages and f"bench {name}" not in pages
    ] == []
