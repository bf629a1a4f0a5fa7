"""Running shell commands, and taking their time and memory."""

import contextlib
import os
import re
import resource
import statistics
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

import psutil

from streamphase.errors import StreamphaseError

SAMPLING_SECONDS = 0.05  # reading PSS takes CPU, so memory and time are taken in separate runs
LOG_LINES = 5  # shown of a command that fails
_NOT_OF_FILES = re.compile(r"^Pss_(?:Anon|Shmem): +(\d+) kB", re.MULTILINE)

Key = TypeVar("Key")


class Command(NamedTuple):
    script: str
    """For bash. It fails if any part does."""
    folder: Path


class Seconds(NamedTuple):
    wall: float
    cpu: float
    """In user and in system mode, over all processes."""


class CommandError(StreamphaseError):
    """A command that a benchmark runs has failed."""


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="streamphase-benchmark-") as name:
        yield Path(name)


def run(
    command: Command, watch: Callable[[subprocess.Popen[bytes]], None] | None = None
) -> Seconds:
    """Run to the end. `watch` is given the process."""
    with scratch_folder() as empty, tempfile.TemporaryFile("w+", errors="replace") as log:
        start = _clocks()
        with subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", command.script],
            cwd=command.folder,
            env={
                **os.environ,
                "REF_PATH": str(empty),  # or htslib may download a reference
                "PYTHONDONTWRITEBYTECODE": "",  # or a checkout is compiled anew in every run
            },
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=log,
        ) as process:
            if watch:
                watch(process)
        end = _clocks()
        if process.returncode:
            log.seek(0)
            said = "".join(log.readlines()[-LOG_LINES:])
            raise CommandError(f"exit {process.returncode} from: {command.script.strip()}\n{said}")
    return Seconds(end.wall - start.wall, end.cpu - start.cpu)


def _clocks() -> Seconds:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return Seconds(time.perf_counter(), usage.ru_utime + usage.ru_stime)


def median_seconds(commands: Mapping[Key, Command], rounds: int) -> dict[Key, Seconds]:
    """The commands take turns, so that a change in the machine's load touches them all alike."""
    times = [{key: run(command) for key, command in commands.items()} for _ in range(rounds)]
    columns = {key: zip(*(turn[key] for turn in times), strict=True) for key in commands}
    return {key: Seconds(*map(statistics.median, own)) for key, own in columns.items()}


def peak_megabytes(command: Command) -> float:
    """The highest PSS, summed over the command's processes. It needs Linux."""
    samples = [0]

    def sample(process: subprocess.Popen[bytes]) -> None:
        while process.poll() is None:
            samples.append(_summed_pss(process.pid))
            time.sleep(SAMPLING_SECONDS)

    run(command, sample)
    return max(samples) / 1e6


def _summed_pss(pid: int) -> int:
    """As if nothing else ran. This process has the same libraries, and would bear part of them."""
    anonymous, libraries = 0, Counter[str]()
    with contextlib.suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        for process in [root, *root.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError, FileNotFoundError):
                rollup = Path(f"/proc/{process.pid}/smaps_rollup").read_text()
                anonymous += sum(1024 * int(size) for size in _NOT_OF_FILES.findall(rollup))
                maps = process.memory_maps()
                libraries |= Counter({one.path: one.rss - one.anonymous for one in maps})
    return anonymous + libraries.total()
