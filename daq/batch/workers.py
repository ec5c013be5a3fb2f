"""Where the jobs run: local processes, a Dask cluster, or the user's own executor."""

import contextlib
import functools
import importlib
import operator
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from typing import Any

from daq.batch.job import Job, Record, work
from daq.errors import FileError

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_CONNECT_S = 10


class _Import:
    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, ("sipmlab",)


@dataclass(frozen=True)
class _Call:
    """A job that imports sipmlab as it is unpickled, or a user's `daq.py` would be taken for our package."""

    job: Job

    def __call__(self) -> list[Record]:
        return work(self.job)

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.getitem, ((_Import(), functools.partial(work, self.job)), 1)


@dataclass(frozen=True)
class Workers:
    executor: Callable[[], Executor]
    """For local processes, it gives new ones after one has died."""
    count: int


@contextlib.contextmanager
def workers_for(executor: Executor | str | None, count: int | None) -> Iterator[Workers]:
    if isinstance(executor, str):
        with _dask_client(executor) as client:
            yield Workers(
                functools.partial(client.get_executor, pure=False), max(sum(client.nthreads().values()), 1)
            )
    elif executor is not None:
        yield Workers(lambda: executor, count or getattr(executor, "_max_workers", None) or 32)
    else:
        import loky

        count = count or loky.cpu_count()
        # Ctrl-C reaches the workers too, and each would print a traceback.
        ignore_interrupts = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        pool = functools.partial(loky.get_reusable_executor, count, env=_ONE_THREAD, **ignore_interrupts)
        try:
            yield Workers(pool, count)
        finally:
            pool().shutdown(kill_workers=True)


@contextlib.contextmanager
def _dask_client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise FileError('A Dask cluster needs its client. Run: pip install "sipmlab[dask]"') from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FileError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, as in tcp://host:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=12 * _CONNECT_S)
            client.run_on_scheduler(importlib.import_module, "sipmlab")
            client.run(importlib.import_module, "sipmlab")
        except (TimeoutError, ImportError) as error:
            raise FileError(
                f"The Dask cluster at {address} is not ready ({error}). "
                "Start its workers, and install sipmlab on them and on the scheduler."
            ) from None
        yield client


def finished(jobs: Iterable[Job], workers: Workers) -> Generator[tuple[Job, list[Record]], None, None]:
    """Each job with its records, as they end. Only a few are under way at once, so memory stays flat."""
    waiting, suspects = deque(jobs), deque[Job]()
    running: dict[Future[list[Record]], Job] = {}
    try:
        while waiting or running or suspects:
            # A worker that dies takes the others' jobs with it. Alone, only the job that killed it fails again.
            alone = bool(suspects) and not running
            if alone:
                job = suspects.popleft()
                running[_submit(workers, job)] = job
            while waiting and not (alone or suspects) and len(running) < 2 * workers.count:
                job = waiting.popleft()
                running[_submit(workers, job)] = job
            for future in _some_done(running):
                job = running.pop(future)
                try:
                    records = future.result()
                except Exception as error:
                    if isinstance(error, BrokenExecutor) and not alone:
                        suspects.append(job)
                        continue
                    records = [job.failed(error)]
                yield job, records
    finally:
        for future in running:
            future.cancel()


def _some_done(running: dict[Future[list[Record]], Job]) -> set[Future[list[Record]]]:
    # On Windows a wait with no timeout does not hear Ctrl-C.
    while not (done := wait(running, 0.5, FIRST_COMPLETED).done):
        pass
    return done


def _submit(workers: Workers, job: Job) -> Future[list[Record]]:
    try:
        return workers.executor().submit(_Call(job))
    except BrokenExecutor as error:
        future: Future[list[Record]] = Future()
        future.set_exception(error)
        return future
