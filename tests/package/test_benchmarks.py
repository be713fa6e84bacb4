import pytest
from gnuradio.mamimo.benchmarks import isolation, quickly
from gnuradio.mamimo.benchmarks.table import BENCHMARKS, run_benchmarks
from gnuradio.mamimo.blocks.receiver import usable_cores

# A few transport blocks need not cross the error rate at which these compare two curves.
CURVES = {"ldpc", "sensitivity"}


@pytest.mark.parametrize("name", [benchmark.name for benchmark in BENCHMARKS])
def test_benchmark_runs_in_its_quick_form(name):
    if name.startswith("radio") and isolation.obstacle():
        pytest.skip(isolation.obstacle())
    if name == "workers" and usable_cores() < 2:
        pytest.skip("it needs two cores")
    with quickly():
        results = [result.as_json() for result in run_benchmarks([name])]
    assert len({result["key"] for result in results}) == len(results) > 0
    assert name in CURVES or all(abs(result["value"]) < 1e9 for result in results)
