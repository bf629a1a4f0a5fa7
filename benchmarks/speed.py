"""Time against the floor and the peers, memory as the job grows, and start-up."""

import logging
import shutil
import statistics
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from shlex import join, quote

import streamphase
from benchmarks import serial
from benchmarks.accuracy import Row
from benchmarks.data import Benchmark, cram, tiled
from benchmarks.measure import Command, Seconds, median_seconds, peak_megabytes, run, scratch_folder
from benchmarks.phasers import STREAMPHASE, Peer, floor_script, streamphase_script
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads

logger = logging.getLogger(__name__)

FLOOR = "floor"
PIPES = {"`samtools view -u` piped": "samtools view -u", "SAM piped": "samtools view -h"}
PROJECTED_CORES = (8, 16)
TINY_JOB = Recipe(contigs=("chr1",), length=50_000)


def speed_rows(
    benchmark: Benchmark, peers: Sequence[Peer], threads: int, rounds: int
) -> Iterator[Row]:
    """An indexed BAM file, which is what the peers need."""
    logger.info("Timing %s", benchmark.name)
    with scratch_folder() as folder:
        commands = {FLOOR: Command(floor_script(benchmark, threads), folder)}
        commands |= _phasers(benchmark, peers, threads, folder)
        if threads > 1:
            commands["streamphase `-t 1`"] = Command(streamphase_script(benchmark, 1), folder)
        run(commands["streamphase"])  # fills the page cache and the kernel cache
        seconds = median_seconds(commands, rounds)
    for name, taken in seconds.items():
        yield {
            "benchmark": f"`{benchmark.name}`",
            "BAM GB": f"{benchmark.files.reads.stat().st_size / 1e9:.2f}",
            "program": name,
            **time_cells(taken, seconds[FLOOR]),
        }


def time_cells(taken: Seconds, floor: Seconds) -> Row:
    return {
        "wall s": f"{taken.wall:.1f}",
        "times the floor": f"{taken.wall / floor.wall:.2f}",
        "CPU s": f"{taken.cpu:.1f}",
        "times its CPU": f"{taken.cpu / floor.cpu:.2f}",
    }


def input_rows(benchmark: Benchmark, threads: int, rounds: int) -> Iterator[Row]:
    """Pipes and CRAM, each against samtools counting the same input."""
    bam = quote(str(benchmark.files.reads))
    inputs: dict[str, tuple[str, Path | str]] = {
        name: (f"{feeder} {bam} | ", "-") for name, feeder in PIPES.items()
    }
    inputs["CRAM"] = "", cram(benchmark)
    for name, (feeder, reads) in inputs.items():
        logger.info("Timing %s, %s", benchmark.name, name)
        with scratch_folder() as folder:
            floor = Command(feeder + floor_script(benchmark, threads, reads), folder)
            ours = Command(feeder + streamphase_script(benchmark, threads, reads), folder)
            run(ours)
            seconds = median_seconds({FLOOR: floor, "streamphase": ours}, rounds)
        yield {
            "benchmark": f"`{benchmark.name}`",
            "input": name,
            **time_cells(seconds["streamphase"], seconds[FLOOR]),
        }


def serial_rows(benchmark: Benchmark, rounds: int) -> Iterator[Row]:
    """Amdahl's law projects the speed-up of a job so long that start-up does not count.

    The share is of the CPU time with one thread, so the workers' own start-up does not lower it.
    """
    logger.info("Taking the serial share of %s", benchmark.name)
    with scratch_folder() as folder:
        simulate_reads(folder, TINY_JOB)
        tiny, most = Benchmark("tiny", folder, "hifi"), max(PROJECTED_CORES)
        total = _cpu_seconds(benchmark, 1, rounds)[0] - _cpu_seconds(tiny, 1, rounds)[0]
        start_up = _cpu_seconds(tiny, most, rounds)[1]
        for name, is_piped in (("with an index", False), ("from a pipe", True)):
            alone = _cpu_seconds(benchmark, most, rounds, is_piped)[1] - start_up
            share = alone / total
            yield {
                "benchmark": f"`{benchmark.name}`",
                "input": name,
                "CPU s": f"{total:.1f}",
                "serial s": f"{alone:.2f}",
                "share": f"{share:.1%}",
                **{f"{n} cores": f"{1 / (share + (1 - share) / n):.1f}x" for n in PROJECTED_CORES},
            }


def _cpu_seconds(
    benchmark: Benchmark, threads: int, rounds: int, is_piped: bool = False
) -> list[float]:
    """The medians of the total and of its serial part."""
    root = f"PYTHONPATH={Path(__file__).parents[1]}"
    program = join(["env", root, sys.executable, "-m", serial.__name__])
    script, turns = streamphase_script(benchmark, threads, "-" if is_piped else None, program), []
    feeder = f"cat {quote(str(benchmark.files.reads))} | " if is_piped else ""
    with scratch_folder() as folder:
        for _ in range(1 + rounds):  # the first fills the caches
            run(Command(feeder + script, folder))
            turns.append([*map(float, (folder / serial.SECONDS_FILE).read_text().split())])
    return [statistics.median(column) for column in zip(*turns[1:], strict=True)]


def memory_rows(
    benchmark: Benchmark, peers: Sequence[Peer], threads: int, tile_counts: Sequence[int]
) -> Iterator[Row]:
    rows: dict[str, Row] = {}
    with scratch_folder() as folder:
        run(Command(streamphase_script(benchmark, threads), folder))  # compiling takes memory
        for count in tile_counts:
            commands = _phasers(tiled(benchmark, count), peers, threads, folder)
            logger.info("Taking the memory of %s, tiled %d times", benchmark.name, count)
            for name, command in commands.items():
                row = rows.setdefault(name, {"benchmark": f"`{benchmark.name}`", "program": name})
                row[f"MB, tile {count}"] = f"{peak_megabytes(command):,.0f}"
    yield from rows.values()


def start_up_rows(threads: int, rounds: int) -> Iterator[Row]:
    logger.info("Timing start-up")
    with scratch_folder() as folder:
        simulate_reads(folder, TINY_JOB)
        job = streamphase_script(Benchmark("tiny", folder, "hifi"), threads)
        commands = {
            "`--help`": Command(f"{STREAMPHASE} --help", folder),
            "`--version`": Command(f"{STREAMPHASE} --version", folder),
            "a tiny job, warm": Command(job, folder),
            "a tiny job, cold": Command(_without_kernels(folder / "fresh") + job, folder),
        }
        run(commands["a tiny job, warm"])
        seconds = median_seconds(commands, rounds)
    for name, taken in seconds.items():
        yield {"command": name, "wall s": f"{taken.wall:.2f}", "CPU s": f"{taken.cpu:.2f}"}


def _without_kernels(folder: Path) -> str:
    """The start of a command in which streamphase finds nothing compiled, wherever it looks."""
    package = Path(streamphase.__file__).parent
    shutil.copytree(package, folder / package.name, ignore=shutil.ignore_patterns("kernels"))
    empty = folder / "empty"
    caches = [f"{name}={empty}" for name in ("STREAMPHASE_CACHE", "XDG_CACHE_HOME", "TMPDIR")]
    steps = [["rm", "-rf", empty], ["mkdir", empty], ["env", f"PYTHONPATH={folder}", *caches]]
    return " && ".join(join(map(str, step)) for step in steps) + " "


def _phasers(
    benchmark: Benchmark, peers: Sequence[Peer], threads: int, folder: Path
) -> dict[str, Command]:
    commands = {"streamphase": Command(streamphase_script(benchmark, threads), folder)}
    for peer in peers:
        if command := peer.command(benchmark, folder, threads):
            commands[peer.name] = command
    return commands
