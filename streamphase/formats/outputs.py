"""Output files that appear under their names only when all of a run's are complete."""

import codecs
import contextlib
import errno
import io
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO, TextIO, cast

from streamphase.errors import StreamphaseError, UsageError

StrPath = str | os.PathLike[str]

STANDARD_STREAM = "-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_unnamed: ContextVar[contextlib.ExitStack | None] = ContextVar("unnamed", default=None)


def is_stream(path: StrPath) -> bool:
    """Whether the path is `-`, a pipe or a device: something that has no start to return to."""
    name = os.fspath(path)
    if name == STANDARD_STREAM or name.startswith(("/dev/fd/", "/dev/std", "/proc/self/fd/")):
        return True
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def one_line(command: str) -> str:
    """For the header of an output."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in command)


def check_paths(outputs: Iterable[StrPath | None], inputs: Sequence[StrPath | None]) -> None:
    """Refuse, before any work, outputs that cannot be written and paths that are used twice."""

    def identity(path: StrPath) -> object:
        try:
            status = os.stat(path)
        except OSError:
            return os.path.realpath(path)
        return status.st_dev, status.st_ino

    if [os.fspath(path) for path in inputs if path].count(STANDARD_STREAM) > 1:
        raise UsageError("only one input can come from standard input; name a file for the others")
    taken = {identity(path): "an input" for path in inputs if path and not is_stream(path)}
    paths = [os.fspath(path) for path in outputs if path is not None]
    if paths.count(STANDARD_STREAM) > 1:
        raise UsageError("only one output can go to standard output; give the others file names")
    for path in paths:
        if is_stream(path):
            continue
        if identity(path) in taken:
            raise UsageError(f"the output {path} is also {taken[identity(path)]}; rename it")
        if os.path.isdir(path or "."):
            raise UsageError(f"the output {path!r} is a folder; give a file name")
        if not os.path.isdir(os.path.dirname(os.path.realpath(path))):
            raise UsageError(f"the folder of the output {path} does not exist; create it first")
        taken[identity(path)] = "another output"


def check_takes_bytes(*binary_outputs: StrPath | None) -> None:
    names = [os.fspath(path) for path in binary_outputs if path is not None]
    if STANDARD_STREAM in names and not hasattr(sys.stdout, "buffer"):
        raise UsageError(
            "standard output takes only text here, as in a notebook; "
            "give a file name for bgzipped VCF, BCF or BAM"
        )


class _AsText(io.RawIOBase):
    """For a standard output that has no bytes under it: a notebook's, or a `StringIO`."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._decoder = codecs.getincrementaldecoder("utf-8")("backslashreplace")

    def writable(self) -> bool:
        return True

    def write(self, data: Any, /) -> int:
        self._stream.write(self._decoder.decode(content := bytes(data)))
        return len(content)


class _NamedFile(io.FileIO):
    """Its errors name the file that the user knows."""

    def __init__(self, path: StrPath | int, mode: str, shown: StrPath) -> None:
        super().__init__(path, mode)
        self._shown = os.fspath(shown)

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            error.filename = self._shown
            raise


def open_named(path: StrPath | int, shown: StrPath, mode: str = "w") -> BinaryIO:
    return io.BufferedWriter(_NamedFile(path, mode, shown))


@contextlib.contextmanager
def all_or_none() -> Iterator[contextlib.ExitStack]:
    """The files that are staged within take their names when the outermost block has ended well."""
    if outer := _unnamed.get():
        yield outer
        return
    with contextlib.ExitStack() as stack:
        token = _unnamed.set(stack)
        try:
            yield stack
        finally:
            _unnamed.reset(token)


@contextlib.contextmanager
def staged(path: StrPath) -> Iterator[Path]:
    """A hidden name beside `path`. The file there takes its place if the block ends well."""
    with all_or_none() as unnamed, contextlib.ExitStack() as own:
        yield own.enter_context(_renaming(path))
        unnamed.push(own.pop_all())


@contextlib.contextmanager
def _renaming(path: StrPath) -> Iterator[Path]:
    final = Path(os.path.realpath(path))
    partial = final.with_name(f".{final.name[:100]}.{os.urandom(4).hex()}.partial")
    try:
        try:
            partial.touch(exist_ok=False)
        except OSError as error:
            raise StreamphaseError(f"cannot write {os.fspath(path)}: {error.strerror}") from error
        yield partial
        partial.replace(final)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def open_output(path: StrPath) -> Iterator[BinaryIO]:
    """Write to a staged file, or straight to a pipe, a device or standard output (`-`)."""
    if os.fspath(path) == STANDARD_STREAM:
        try:
            sys.stdout.flush()  # what the caller has printed goes first
            yield getattr(sys.stdout, "buffer", None) or cast(BinaryIO, _AsText(sys.stdout))
            sys.stdout.flush()
        except OSError as error:
            if error.errno in _NO_ROOM:  # every other output has named itself
                error.filename = error.filename or "standard output"
            raise
    elif is_stream(path):
        with open_named(path, path, "a") as stream:
            yield stream
    else:
        with staged(path) as partial, open_named(partial, path) as stream:
            yield stream


# Is given a finished file. It stages an index, and returns its suffix.
Indexer = Callable[[Path], str]


@contextlib.contextmanager
def open_indexed(
    path: StrPath, suffixes: Iterable[str], indexer: Indexer | None
) -> Iterator[BinaryIO]:
    """`open_output`, and then an index if wanted. Those of a file that is replaced are removed."""
    if is_stream(path):
        with open_output(path) as stream:
            yield stream
        return
    with all_or_none() as unnamed, staged(path) as partial:
        with open_named(partial, path) as stream:
            yield stream
        made = indexer(partial) if indexer else None
        unnamed.enter_context(
            _removing([f"{os.fspath(path)}{end}" for end in set(suffixes) - {made}])
        )


@contextlib.contextmanager
def _removing(paths: list[str]) -> Iterator[None]:
    """They go if the block ends well."""
    yield
    for path in paths:
        Path(path).unlink(missing_ok=True)
