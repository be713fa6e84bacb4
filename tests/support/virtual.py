"""Runs commands and scripts beside the virtual radio, each as a process of its own.

They are forked from fork_server.py, which lives in an empty network namespace.
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from gnuradio.mamimo.benchmarks import isolation
from helpers import Outcome

DRIVERS = {"soapy": "soapy:driver=mamimo", "uhd": "uhd:type=soapy,driver=mamimo"}
BRIDGE = "uhd/modules/libsoapySupport.so"  # under the prefix of the UHD that this Python uses


def require(obstacle):
    if obstacle:
        (pytest.fail if os.environ.get("MAMIMO_RADIO_TESTS") else pytest.skip)(obstacle)


def device(driver, **keys):
    if driver == "uhd":
        found = any(any(Path(sys.base_prefix).glob(lib + BRIDGE)) for lib in ("lib/", "lib/*/"))
        require("" if found else "UHD's bridge to SoapySDR (uhd-soapysdr) is not installed")
    return ",".join([DRIVERS[driver], *(f"{key}={value}" for key, value in keys.items())])


class Process:
    def __init__(self, server, stem, request):
        self.server, self.stem, self.status = server, stem, None
        self.pid = server.ask(request | {"stem": str(stem)})

    def ended(self):
        if self.status is None:
            self.status = self.server.ask({"poll": self.pid})
        return self.status is not None

    def send(self, number):
        if not self.ended():
            os.kill(self.pid, number)

    def stderr(self):
        """Without UHD's banner and our note of a slow set-up."""
        lines = self.stem.with_suffix(".err").read_text().splitlines(keepends=True)
        return "".join(line for line in lines if not line.startswith(("[INFO]", "mamimo: waiting")))

    def wait_until(self, holds, seconds=30):
        deadline = time.monotonic() + seconds
        while True:
            ended = self.ended()
            if holds():
                return
            assert not ended and time.monotonic() < deadline, self.stderr()
            time.sleep(0.01)

    def outcome(self):
        self.wait_until(lambda: self.status is not None)
        return Outcome(self.status, self.stem.with_suffix(".out").read_text(), self.stderr())

    def interrupt(self, number=signal.SIGINT):
        self.send(number)
        return self.outcome()


class Server:
    def __init__(self):
        require(isolation.obstacle())
        command = [
            *isolation.WITHOUT_NETWORK,
            sys.executable,
            Path(__file__).with_name("fork_server.py"),
        ]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        env = isolation.environment() | {"UHD_LOG_CONSOLE_LEVEL": "error"}
        self.process = subprocess.Popen(command, env=env, **pipes)

    def ask(self, request):
        print(json.dumps(request), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def close(self):
        self.process.communicate()

    @contextmanager
    def bench(self, folder):
        """Yields a function that starts `mamimo ARGUMENTS`, or a Python script, in that folder."""
        started = []

        def start(*arguments, script=None):
            request = {"arguments": list(map(str, arguments)), "script": script}
            started.append(Process(self, folder / f"process-{len(started)}", request))
            return started[-1]

        try:
            yield start
        finally:
            for process in started:
                process.interrupt(signal.SIGKILL)
