"""`mamimo reproduce fbmc`."""

import pytest
from fbmc_helpers import fbmc_frame
from gnuradio.mamimo.papers.fbmc.comparison import emission


def test_quick_run_settles_the_claims_as_the_manual_says(cli, tmp_path):
    summary = cli("reproduce", "fbmc", "--quick", "--workers", 0, "--out", tmp_path, "--json").json
    failed = {c["claim"]: c["reason"] for c in summary["claims"] if not c["holds"]}
    assert len(summary["claims"]) == 16
    assert set(failed) == {
        "All taps have about the same error",
        "Cell-free: the correction (48) helps",
    }
    assert (tmp_path / "fbmc-and-ofdm.png").stat().st_size > 10_000


@pytest.mark.parametrize("symbols", [6, 7])
def test_frame_boundaries_leave_no_trace_in_the_spectrum(symbols):
    # A pilot pulse cut off at each boundary would put -63 dB outside the band.
    *_, outside_db = emission(fbmc_frame(subcarriers=24, symbols=symbols), 60)
    assert outside_db < -68
