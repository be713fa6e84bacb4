"""Where tasks run: in this process, on a local Dask cluster, or on one that exists."""

from __future__ import annotations

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from ..errors import InputError

T = TypeVar("T")

MAX_WORKERS = 256
CONNECT_SECONDS = 10
# Dask's own bookkeeping would otherwise take a share of each core.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.work-stealing-interval": "500ms",
}


@contextmanager
def _shielded() -> Iterator[None]:
    """Holds Ctrl-C back until the end. Threads and processes that start within never see it.

    A terminal sends it to the workers too, and each would print a traceback.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    came: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: came.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if came:
        signal.raise_signal(signal.SIGINT)


class Workers(ExitStack):
    """So many local processes (0: this one), or those of a scheduler. They start on first use."""

    def __init__(self, count: int, scheduler: str | None = None) -> None:
        super().__init__()
        if not 0 <= count <= MAX_WORKERS:
            raise InputError(f"{count} workers are out of range; use 0 to {MAX_WORKERS}.")
        self._count, self._scheduler = count, scheduler
        self._client: Any = None
        self._threads, self._counted = count, -float("inf")

    @property
    def client(self) -> Any:
        """The Dask client, or None when tasks run in this process."""
        if self._client is None and (self._count or self._scheduler):
            self._client = self._connect()
            self._executor = self._client.get_executor(pure=False)
        return self._client

    def _connect(self) -> Any:
        try:
            import dask
            from distributed import Client, LocalCluster
        except ImportError:
            raise InputError(
                "Dask is not installed; run `pip install distributed`, or pass --workers 0."
            ) from None
        # A lost scheduler is reported in one line, below.
        log = logging.getLogger("distributed.client")
        self.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        if self._scheduler:
            try:
                client = Client(self._scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError):
                raise InputError(
                    f"no Dask scheduler answers at {self._scheduler}; start one there, or give "
                    "its address as tcp://HOST:8786."
                ) from None
            if not self.enter_context(client).nthreads():
                print(f"mamimo: waiting for workers at {self._scheduler}", file=sys.stderr)
            return client
        self.enter_context(dask.config.set(_QUIET))
        with _shielded():
            cluster = LocalCluster(
                n_workers=self._count,
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                # Without an address, the scheduler's status port would be the fixed 8787.
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            return self.enter_context(Client(self.enter_context(cluster), set_as_default=False))

    def room(self) -> int:
        """The tasks to keep under way: one running and one waiting for each thread."""
        if self._scheduler and time.monotonic() > self._counted + 2:
            try:
                self._threads = sum(self.client.nthreads().values())
            except OSError:
                raise self._lost() from None
            self._counted = time.monotonic()
        return max(1, 2 * self._threads)

    def submit(self, work: Callable[[Any], T], item: Any) -> Future[T]:
        if self.client is not None:
            return self._executor.submit(work, item)
        future: Future[T] = Future()
        future.set_result(work(item))
        return future

    def _lost(self) -> InputError:
        return InputError("the Dask scheduler went away; run the command again to resume.")

    def result(self, future: Future[T]) -> T:
        try:
            return future.result()
        except CancelledError:
            raise self._lost() from None
        except ImportError as error:
            raise InputError(f"a worker failed: {error}; install gr-mamimo there.") from None
        except Exception as error:
            if type(error).__name__ != "KilledWorker":
                raise
            raise InputError(
                "the same frames ended several workers in a row; check their memory and any "
                "algorithm of your own, then run the command again to resume."
            ) from None
