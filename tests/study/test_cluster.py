import pytest
from distributed import LocalCluster
from gnuradio import mamimo
from gnuradio.mamimo.study import cluster
from gnuradio.mamimo.study import dispatch as schedule
from study_helpers import write_study

# It ends its own worker on one frame, if it finds the file `fuse`.
SABOTEUR = """
import os, pathlib, signal
calls = 0
def matched(frame, grid, channel, noise):
    global calls
    calls += 1
    if calls > 20:
        try:
            pathlib.Path(__file__).with_name("fuse").unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        except FileNotFoundError:
            pass
    return (channel.conj() * grid[..., None]).mean(axis=2).transpose(2, 0, 1)
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A study, and the table that this process alone makes of it."""
    monkeypatch.setattr(schedule, "TASK_SECONDS", 0.02)
    (tmp_path / "own.py").write_text(SABOTEUR)
    path = write_study(
        tmp_path,
        receivers=["lmmse", "genie", {"name": "custom", "detector": "own.py:matched"}],
        axes={"snr": [6, 10], "doppler": [0, 100]},
        stop={"errors": 30, "min_frames": 12, "max_frames": 50},
    )
    mamimo.sweep(path, tmp_path / "alone")
    return path, (tmp_path / "alone/results.csv").read_bytes()


def test_two_workers_give_the_same_table_though_one_is_killed(cli, study, tmp_path):
    (tmp_path / "fuse").touch()
    assert cli("sweep", study[0], "--out", tmp_path, "--workers", 2).status == 0
    assert not (tmp_path / "fuse").exists()
    assert (tmp_path / "results.csv").read_bytes() == study[1]


def test_one_worker_of_an_existing_scheduler_gives_the_same_table(cli, study, tmp_path):
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, threads_per_worker=2, scheduler_kwargs={"dashboard": False}, **private
    ) as own:
        outcome = cli("sweep", study[0], "--out", tmp_path, "--scheduler", own.scheduler_address)
    assert outcome.status == 0
    assert (tmp_path / "results.csv").read_bytes() == study[1]


def test_interrupted_study_resumes_without_repeating_frames(cli, study, tmp_path, monkeypatch):
    run_task, done, limit = schedule.run_task, [], 6

    def counted(task):
        nonlocal limit
        if (limit := limit - 1) == 0:
            raise KeyboardInterrupt
        done.extend((case.key, number) for case, frames in task.parts for number in frames)
        return run_task(task)

    monkeypatch.setattr(schedule, "run_task", counted)
    command = "sweep", study[0], "--out", tmp_path, "--workers", 0
    outcome = cli(*command)
    assert (outcome.status, "resume" in outcome.err) == (130, True)
    assert done and not (tmp_path / "results.csv").exists()
    assert cli(*command).status == 0
    assert len(done) == len(set(done))
    assert (tmp_path / "results.csv").read_bytes() == study[1]


def test_changed_algorithm_is_run_again(study, tmp_path):
    (tmp_path / "own.py").write_text(SABOTEUR.replace("return (", "return -("))
    results = mamimo.sweep(study[0], tmp_path / "alone")
    assert results.rows[-1]["ber"] > 0.4


def test_damaged_progress_and_bad_address_are_refused(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    command = "sweep", write_study(tmp_path), "--out", tmp_path
    cli(*command, "--scheduler", "nonsense://").refuses("nonsense://", "scheduler")
    (tmp_path / "progress.sqlite").write_text("not a database" * 100)
    cli(*command).refuses("progress.sqlite", "delete")
