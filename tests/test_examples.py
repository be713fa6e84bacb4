from helpers import ROOT, payloads_of, read_lines


def test_simulated_link_returns_what_was_sent(run_example, tmp_path):
    run_example("simulated_link")
    received = read_lines(tmp_path / "blocks.jsonl")
    assert len(received) == 160
    assert payloads_of(received) == payloads_of(read_lines(tmp_path / "truth.jsonl"))


def test_recording_example_decodes_a_recording(run_example, cli, tmp_path):
    frame = ROOT / "examples/ofdm-4-users.frame.yaml"
    cli("simulate", "--frame", frame, "--antennas", 16, "--snr", 20, "--out", tmp_path / "uplink")
    run_example("recording", "--description", frame, "--antennas", 16)
    received = read_lines(tmp_path / "blocks.jsonl")
    assert len(received) == 40
    assert payloads_of(received) == payloads_of(read_lines(tmp_path / "uplink.truth.jsonl"))
