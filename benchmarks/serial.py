"""The CPU time of a run, and the part of it that no further core could take over.

    python -m benchmarks.serial ARGUMENTS_OF_STREAMPHASE

The parallel part is the work of the solver processes, and what the pool's threads do without the
GIL: kernels, and reading files and pipes. All the rest counts as serial: start-up, the main thread,
and the other threads' Python and numpy. Both figures go to SECONDS_FILE, in the current folder.
"""

import os
import resource
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from streamphase.cli.main import main

SECONDS_FILE = "seconds.txt"

_spans: list[float] = []


def _timed(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        if threading.current_thread() is threading.main_thread():
            return function(*arguments)
        start = time.thread_time()
        try:
            return function(*arguments)
        finally:
            _spans.append(time.thread_time() - start)

    return call


def _time_what_lets_go_of_the_gil() -> None:
    """Before any module with kernels is imported."""
    from streamphase.runtime import jit

    compiled = jit._cached
    jit._cached = lambda function, **options: _timed(compiled(function, **options))
    from streamphase.formats.reference import Reference

    Reference._read = _timed(Reference._read)
    os.preadv, os.readv = _timed(os.preadv), _timed(os.readv)


def _report_at_the_exit() -> None:
    """The command skips Python's orderly exit."""
    leave, parent = os._exit, os.getpid()

    def report(code: int) -> None:
        if os.getpid() == parent:
            usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
            own, workers = (usage.ru_utime + usage.ru_stime for usage in usages)
            Path(SECONDS_FILE).write_text(f"{own + workers} {own - sum(_spans)}\n")
        leave(code)

    os._exit = report


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `main` would, too late for this
    _time_what_lets_go_of_the_gil()
    _report_at_the_exit()
    main()
