"""Streams of batches that are worked on in threads, in order, with bounded look-ahead.

One thread pulls a chain of generators, and the heavy step of each runs in the pool. When a pipe
runs dry its reader yields None. Each stage then finishes what it holds and passes the None on,
so results keep leaving while the input waits.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

SPARE_BATCHES = 2  # queued in a stage besides one for each thread, for while the puller is busy
# From here on batches are larger: that costs memory, and saves time that only one thread can spend.
MANY_THREADS, MOST_SCALE = 4, 4
MOST_BUSY = 16  # threads in one stage; the puller cannot keep more at work
# What a job was granted by a scheduler that may not pin it: Slurm, Grid Engine, PBS Professional,
# Torque, LSF and Galaxy. The last is Python's own.
GRANTS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "NCPUS",
    "PBS_NUM_PPN",
    "LSB_DJOB_NUMPROC",
    "GALAXY_SLOTS",
    "PYTHON_CPU_COUNT",
)


def usable_cpus(cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """The default threads: the least of the job's affinity, quotas and grants, and MOST_BUSY."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cpus or 1, MOST_BUSY, *_cpu_quotas(cgroups), *_cpu_grants()])


def _cpu_grants() -> Iterator[int]:
    values = (os.environ.get(name, "").strip() for name in GRANTS)
    return (int(value) for value in values if value.isdecimal() and int(value))


def _cpu_quotas(root: Path) -> Iterator[int]:
    for group in _own_cgroups():
        for level in (group, *group.parents):
            version_2 = [root / level / "cpu.max"]
            version_1 = [root / "cpu" / level / f"cpu.cfs_{x}_us" for x in ("quota", "period")]
            for files in (version_2, version_1):
                try:
                    quota, period = map(int, " ".join(file.read_text() for file in files).split())
                except (OSError, ValueError):  # no such group, or a quota of "max"
                    continue
                if quota > 0:
                    yield math.ceil(quota / period)


def _own_cgroups() -> list[Path]:
    try:
        lines = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return [Path()]
    return [Path(path.lstrip("/")) for _, kinds, path in lines if {"", "cpu"} & {*kinds.split(",")}]


def finished(result: Result) -> Future[Result]:
    future: Future[Result] = Future()
    future.set_result(result)
    return future


class Threads:
    """A thread pool for kernels. With a count of 1 the work is done by the caller."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._executor = ThreadPoolExecutor(count, "streamphase") if count > 1 else None
        self._ahead = self._whole_ahead = min(count, MOST_BUSY) + SPARE_BATCHES
        self.batch_scale = min(count // 2, MOST_SCALE) if count >= MANY_THREADS else 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if self._executor:
            # After an error a thread may be compiling, which is not worth waiting for.
            self._executor.shutdown(wait=error_type is None, cancel_futures=True)

    def share_among(self, streams: int) -> None:
        """Look less far ahead in each of several inputs, so that memory does not multiply."""
        self._ahead = math.ceil(self._whole_ahead / max(streams, 1))

    def submit(self, function: Callable[[], Result]) -> Future[Result]:
        """Work that is submitted later may wait for its result."""
        return self._executor.submit(function) if self._executor else finished(function())

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item | None]
    ) -> Iterator[Result | None]:
        """The function's results in the order of the items, with each None passed on.

        The look-ahead grows with each result, as the caller may want only a header or a region.
        """
        if self._executor is None:
            yield from (None if item is None else function(item) for item in items)
            return
        running: deque[Future[Result]] = deque()
        ahead = 0
        for item in items:
            if item is not None:
                running.append(self._executor.submit(function, item))
            while running and (item is None or len(running) > ahead or running[0].done()):
                yield running.popleft().result()
                ahead = min(ahead + 1, self._ahead)
            if item is None:
                yield None
        while running:
            yield running.popleft().result()
