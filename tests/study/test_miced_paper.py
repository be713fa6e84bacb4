"""`mamimo reproduce miced`, and the closed forms behind it."""

import numpy as np
import pytest
from gnuradio.mamimo.papers.miced import theory
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.miced.coherence import BlockEqualizer
from gnuradio.mamimo.receivers.miced.genie import true_covariances
from helpers import gaussian
from miced_helpers import REGULAR, SUPERIMPOSED, block_frame, network


@pytest.mark.parametrize("pilots", [REGULAR, REGULAR | {"reuse": 3}, SUPERIMPOSED])
def test_lemma_1_gives_the_channel_error(pilots):
    frame = block_frame(pilots, fft_size=600, subcarriers=600, symbols=21)
    air = network(frame, 16, rings=1)
    matrices = true_covariances(air.truth.draw, 1)
    equalizer = BlockEqualizer(frame, "mr", matrices)
    equalizer.start(kernels.grid_array(frame, air.grid(0)), 0)
    error = np.mean(np.abs(equalizer.channel.swapaxes(0, 1) - air.truth.draw.response[:3]) ** 2)
    assert error == pytest.approx(
        theory.channel_error(matrices, theory.least_leakage(frame, 0)), 0.04
    )


@pytest.mark.parametrize("quality", [0.05, 0.4, 0.9])
@pytest.mark.parametrize("pilots", [REGULAR, SUPERIMPOSED])
def test_theorem_1_is_a_close_lower_bound_on_each_expectation(rng, pilots, quality):
    frame = block_frame(pilots, fft_size=400, subcarriers=400, symbols=100, users=5)
    equalizer = BlockEqualizer(frame)
    equalizer.start(gaussian(rng, 100, 400, 6), 0)
    mean = frame.pilots + frame.data_gain * np.sqrt(quality) * gaussian(rng, 5, 100, 400)
    beliefs = (part.transpose(2, 0, 1) for part in (mean, (1 - quality) * frame.data_gain**2))
    actual = equalizer.observe(*beliefs, False).leakage
    for expected, bound in zip(actual, theory.least_leakage(frame, quality), strict=True):
        ratios = expected[bound > 0] / bound[bound > 0]
        assert 0.98 < ratios.min() <= ratios.max() < 1.4


def test_spectral_efficiency_is_the_capacity_of_a_gaussian_channel_less_the_pilots(rng):
    sent = gaussian(rng, 3, 50000)
    values = 2j * (sent + gaussian(rng, 3, 50000) / np.sqrt(7))
    assert theory.spectral_efficiency(block_frame(), values, sent) == pytest.approx(
        3 * 50 / 53, 0.01
    )


def test_quick_run_reports_every_claim(cli, tmp_path):
    summary = cli("reproduce", "miced", "--quick", "--workers", 0, "--out", tmp_path, "--json").json
    held = [claim["claim"] for claim in summary["claims"] if claim["holds"]]
    assert len(summary["claims"]) == 23
    assert {claim["claim"] for claim in summary["claims"] if claim.get("reason")} == {
        "At 100 antennas and 0 dB, MICED lowers the BLER of S-MMSE",
        "MICED with RP and reuse 1 has a lower BLER than pilots alone with reuse 3",
        "With many antennas, MICED does better with MR than with S-MMSE",
        "At rate 3/4, MICED with SP has the highest SE (33)",
    }
    assert len(held) == 19
    for words in ("Lemma 1", "Theorem 1", "lowers the BLER of MR", "raise the SE (33)", "5G, TDL"):
        assert any(words in claim for claim in held), words
    assert (tmp_path / "gaussian-error-quality.png").stat().st_size > 10_000
