"""BGZF, the blocked gzip of BAM and bgzip, inflated and deflated in threads by libdeflate."""

import ctypes
import functools
import itertools
import math
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import deflate
import numpy as np

from streamphase.core.types import Array
from streamphase.errors import InputError
from streamphase.formats.bytes.source import (
    NO_BYTES,
    Chunks,
    Source,
    chunk_bytes,
    cut_short,
    prepend,
    with_headroom,
)
from streamphase.runtime.bytewise import read_u16, read_u32, signed
from streamphase.runtime.jit import kernel, lean_step, link_functions, types
from streamphase.runtime.threads import Threads

GZIP_HEADER, GZIP_TRAILER = 12, 8  # bytes, the first up to the extra field
MAX_BLOCK = 1 << 16  # bytes, before inflating and after
BLOCK_TEXT = 0xFF00  # what goes into a block, leaving room for data that does not compress
MAX_GROWTH = 3  # a batch inflates to at most about so many chunks, however well it is compressed
_SIZES = 6  # of a batch's memory; with so few, the allocator reuses what is already mapped
USUAL_LEVEL, FAST_LEVEL, STORED = 6, 1, 0  # of compression
_BLOCK_HEADER = bytes.fromhex("1f8b0804 00000000 00ff 0600 4243 0200")
END_OF_FILE = _BLOCK_HEADER + bytes.fromhex("1b00 0300 00000000 00000000")
_INCOMPLETE, _NOT_A_BLOCK = 0, -1
_NO_END = "its end-of-file block is missing"

_pointer = types.intp
_new_inflater = types.ExternalFunction("libdeflate_alloc_decompressor", _pointer())
_free_inflater = types.ExternalFunction("libdeflate_free_decompressor", types.void(_pointer))
_gunzip = types.ExternalFunction("libdeflate_gzip_decompress", types.intc(*[_pointer] * 6))


class Blocks(NamedTuple):
    """Whole blocks. Row n of `bounds` is where block n starts: in `data`, and once inflated."""

    data: Array
    bounds: Array
    file_offset: int


def is_bgzf(source: Source) -> bool:
    head = source.peek(GZIP_HEADER)
    if len(head) < GZIP_HEADER or head[:4] != _BLOCK_HEADER[:4]:
        return False
    extra = source.peek(GZIP_HEADER + int.from_bytes(head[-2:], "little"))[GZIP_HEADER:]
    return _BLOCK_HEADER[-4:] in extra


def inflate(source: Source, threads: Threads) -> Chunks:
    """The content of the rest of a BGZF file, with every CRC and the end marker checked."""
    enough = MAX_GROWTH * threads.batch_scale * chunk_bytes()
    inflate_batch = functools.partial(_inflate_batch, source.name, enough // _SIZES + MAX_BLOCK)
    return threads.map(inflate_batch, _batches(source, threads, enough))


def _batches(source: Source, threads: Threads, enough: int) -> Iterator[Blocks | None]:
    rest, ended, offset = NO_BYTES, False, source.consumed
    bounds = np.zeros((1024, 2), np.int64)
    for chunk in source.chunks_ahead(threads):
        if chunk is None:
            yield None
            continue
        rest = prepend(rest, chunk)
        while (count := _find_blocks(rest, bounds, 2 * enough)) > 0:
            if bounds[count, 1] > enough:  # two halves, as a small remainder is not worth a batch
                count = int(
                    np.searchsorted(bounds[: count + 1, 1], min(bounds[count, 1] / 2, enough))
                )
            yield Blocks(rest, bounds[: count + 1].copy(), offset)
            ended = bounds[count, 1] == bounds[count - 1, 1]
            rest, offset = rest[bounds[count, 0] :], offset + bounds[count, 0]
        if count == _NOT_A_BLOCK:
            raise InputError(f"{source.name} is damaged: no BGZF block starts at byte {offset:,}")
    if len(rest) or not ended:
        raise cut_short(source.name, _NO_END)


def check_end(source: Source) -> None:
    """For a regular file of which only parts will be read."""
    source.seek(max(0, (source.size or 0) - len(END_OF_FILE)))
    if source.peek(len(END_OF_FILE)) != END_OF_FILE:
        raise cut_short(source.name, _NO_END)


@lean_step
def _block_size(data: Array, start: int) -> int:
    if start + GZIP_HEADER > len(data):
        return _INCOMPLETE
    if read_u32(data, start) != 0x04088B1F:
        return _NOT_A_BLOCK
    field = start + GZIP_HEADER
    extra_end = field + read_u16(data, field - 2)
    if extra_end > len(data):
        return _INCOMPLETE
    while field + 6 <= extra_end:
        if read_u32(data, field) == 0x00024342:  # "BC", of two bytes
            size = read_u16(data, field + 4) + 1
            if start + size < extra_end + GZIP_TRAILER:
                return _NOT_A_BLOCK
            if start + size > len(data):
                return _INCOMPLETE
            return size if read_u32(data, start + size - 4) <= MAX_BLOCK else _NOT_A_BLOCK
        field += 4 + read_u16(data, field + 2)
    return _NOT_A_BLOCK


@kernel
def _find_blocks(data: Array, bounds: Array, enough: int) -> int:
    """Fill `bounds` until the blocks hold `enough`, and count them; or say why there is none."""
    count = 0
    while count + 1 < len(bounds) and bounds[count, 1] < enough:
        size = _block_size(data, bounds[count, 0])
        if size <= 0:
            return count if count else size
        end = bounds[count, 0] + size
        bounds[count + 1, 0] = end
        bounds[count + 1, 1] = bounds[count, 1] + read_u32(data, end - 4)
        count += 1
    return count


def _inflate_batch(name: str, unit: int, blocks: Blocks) -> Array:
    size = int(blocks.bounds[-1, 1])
    content = with_headroom(math.ceil(size / unit) * unit)[:size]
    inflate_all = _inflate_at_once if _link_libdeflate() else _inflate_one_by_one
    done = inflate_all(blocks.data, blocks.bounds, content)
    if done < len(blocks.bounds) - 1:
        place = blocks.file_offset + blocks.bounds[done, 0]
        raise InputError(
            f"{name} is damaged: the block at byte {place:,} fails its CRC or does not inflate; "
            "make or copy the file again"
        )
    return content


@functools.cache
def _link_libdeflate() -> bool:
    """Let kernels call the libdeflate inside `deflate`, if this build of it exports the names."""
    try:
        library = ctypes.CDLL(deflate._deflate.__file__)
        link_functions(library, [_new_inflater, _free_inflater, _gunzip])
    except (AttributeError, OSError):
        return False
    return True


@kernel
def _inflate_at_once(data: Array, bounds: Array, content: Array) -> int:
    """Inflate in place and without the GIL. Returns how many blocks were sound."""
    inflater, done = _new_inflater(), 0
    source, target = signed(data.ctypes.data), signed(content.ctypes.data)
    while inflater and done + 1 < len(bounds):
        start, place = bounds[done, 0], bounds[done, 1]
        size, room = bounds[done + 1, 0] - start, bounds[done + 1, 1] - place
        if _gunzip(inflater, source + start, size, target + place, room, 0):
            break
        done += 1
    _free_inflater(inflater)
    return done


def _inflate_one_by_one(data: Array, bounds: Array, content: Array) -> int:
    for done, ((start, place), (end, stop)) in enumerate(itertools.pairwise(bounds)):
        try:
            text = deflate.gzip_decompress(data[start:end].data, MAX_BLOCK)
            content[place:stop] = np.frombuffer(text, np.uint8)
        except (deflate.DeflateError, ValueError):
            return done
    return len(bounds) - 1


def _deflate_block(level: int, text: bytes | memoryview) -> bytes:
    body = deflate.deflate_compress(text, level)
    size = struct.pack("<H", len(_BLOCK_HEADER) + 2 + len(body) + GZIP_TRAILER - 1)
    return b"".join([_BLOCK_HEADER, size, body, struct.pack("<II", deflate.crc32(text), len(text))])


def deflate_blocks(level: int, text: Array) -> bytes:
    starts = range(0, len(text), BLOCK_TEXT)
    return b"".join([_deflate_block(level, text[at : at + BLOCK_TEXT].data) for at in starts])


def deflated(chunks: Chunks, threads: Threads, level: int) -> Iterator[bytes | None]:
    """A whole BGZF file, whose blocks do not depend on the sizes of the chunks."""
    yield from threads.map(functools.partial(deflate_blocks, level), _in_whole_blocks(chunks))
    yield END_OF_FILE


def _in_whole_blocks(chunks: Chunks) -> Chunks:
    rest = NO_BYTES
    for chunk in chunks:
        if chunk is None:
            yield None
            continue
        rest = prepend(rest, chunk)
        if whole := len(rest) - len(rest) % BLOCK_TEXT:
            yield rest[:whole]
            rest = rest[whole:]
    yield rest


class BgzfWriter:
    """Writes blocks of a fixed size, so that the file does not depend on the calls to `write`."""

    def __init__(self, stream: BinaryIO, threads: Threads, level: int = USUAL_LEVEL) -> None:
        self._stream, self._threads = stream, threads
        self._deflate = functools.partial(_deflate_block, level)
        self._text = bytearray()

    def write(self, data: bytes | memoryview) -> None:
        self._text += data
        self._emit(len(self._text) - len(self._text) % BLOCK_TEXT)

    def flush(self) -> None:
        self._stream.flush()

    def finish(self) -> None:
        """Mark the file as complete. Without this, readers see that it was cut short."""
        self._emit(len(self._text))
        self._stream.write(END_OF_FILE)

    def _emit(self, size: int) -> None:
        texts = [bytes(self._text[at : at + BLOCK_TEXT]) for at in range(0, size, BLOCK_TEXT)]
        del self._text[:size]
        self._stream.writelines(filter(None, self._threads.map(self._deflate, texts)))
