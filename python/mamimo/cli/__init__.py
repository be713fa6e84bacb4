"""The `mamimo` command.

Each of COMMANDS takes the subparsers, adds one, and sets its default `run` to a function of the
parsed arguments. Modules import what is slow to load inside that function.
"""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from threadpoolctl import threadpool_limits

from .. import __version__
from ..base.inputs import watching_inputs
from ..errors import OUT_OF_MEMORY, InputError
from .bench import add_bench
from .companion import add_doctor, add_grc
from .demo import run_demo
from .inspect import add_inspect
from .plan import add_plan
from .receive import add_receive
from .simulate import add_simulate
from .sweep import add_reproduce, add_sweep
from .transmit import add_transmit

COMMANDS = (
    add_inspect,
    add_receive,
    add_transmit,
    add_simulate,
    add_sweep,
    add_reproduce,
    add_bench,
    add_grc,
    add_doctor,
    add_plan,
)
BAD_INPUT = 2
INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mamimo",
        description="A massive MIMO uplink receiver. With no command, it simulates a 64-antenna, "
        "8-user 5G uplink and receives it.",
    )
    parser.add_argument("--version", action="version", version=f"gr-mamimo {__version__}")
    parser.set_defaults(run=run_demo)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for add_command in COMMANDS:
        add_command(commands)
    return parser


def _open_closed_streams() -> None:
    """Else the next file to be opened would take a closed stream's number, and get its text."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        try:
            os.fstat(number)
        except OSError:
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
        if number and getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115


def main(argv: Sequence[str] | None = None) -> int:
    _open_closed_streams()
    try:
        arguments = _parser().parse_args(argv)
        from ..jobs.running import silence_gnuradio

        silence_gnuradio()
        # NumPy only makes small plans here, and its idle threads would spin on the kernels' cores.
        with threadpool_limits(1), watching_inputs():
            status = arguments.run(arguments)
        sys.stdout.flush()
        return status or 0
    except InputError as error:
        print(f"mamimo: {error}", file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        cause = error.strerror or error
        print(f"mamimo: {place}{cause}; check the path and the disk.", file=sys.stderr)
    except MemoryError:
        print(f"mamimo: {OUT_OF_MEMORY}", file=sys.stderr)
    except KeyboardInterrupt:
        return INTERRUPTED
    return BAD_INPUT
