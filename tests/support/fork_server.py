"""Forks a process for each request of virtual.py, which then need not import everything anew.

GNU Radio starts threads as it loads, so only the children may load it.
"""

import gc
import json
import os
import signal
import sys
from pathlib import Path

import scipy.fft
import scipy.linalg
import scipy.special  # noqa: F401
import tqdm  # noqa: F401
from gnuradio.mamimo import cli, load_frame


def serve():
    """Returns in each child, with its request."""
    for line in sys.stdin:
        request = json.loads(line)
        if "poll" in request:
            pid, status = os.waitpid(request["poll"], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if pid else None
        else:
            stem, new = Path(request["stem"]), os.O_WRONLY | os.O_CREAT
            files = [os.open(os.devnull, os.O_RDONLY)]
            files += [os.open(stem.with_suffix(end), new) for end in (".out", ".err")]
            answer = os.fork()
            for number, file in enumerate(files):
                if answer == 0:
                    os.dup2(file, number)
                os.close(file)
            if answer == 0:
                os.chdir(stem.parent)
                return request
        print(json.dumps(answer), flush=True)
    sys.exit()


signal.signal(signal.SIGINT, signal.default_int_handler)
load_frame(Path(__file__).parents[2] / "examples/ofdm-4-users.frame.yaml")
assert "gnuradio.gr" not in sys.modules
gc.freeze()
given = serve()
if given["script"]:
    sys.argv[1:] = given["arguments"]
    exec(given["script"], {"__name__": "__main__"})
else:
    sys.exit(cli.main(given["arguments"]))
