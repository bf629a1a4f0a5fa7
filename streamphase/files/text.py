"""A table or a fragment file as people save it: in any usual encoding and line ending."""

import codecs
import io
import itertools
from collections.abc import Iterator

from streamphase.errors import InputError
from streamphase.files.content import MAX_RECORD_BYTES, ZIP_MAGIC, Content, line_too_long
from streamphase.files.source import Source
from streamphase.flow import Threads

# The longer marks come first, because UTF-32's begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DOS_END_OF_FILE = "\x1a"


def text_lines(source: Source) -> Iterator[str]:
    """Without their endings. Bytes that are not UTF-8 become surrogates."""
    rest = ""
    for text in text_pieces(source):
        *lines, rest = (rest + text).split("\n")
        yield from lines
        if len(rest) > MAX_RECORD_BYTES:
            raise line_too_long(source.name)
    if rest:
        yield rest


def text_pieces(source: Source) -> Iterator[str]:
    """The content, unpacked and decoded, with a plain newline for every kind of line ending."""
    if source.peek(len(ZIP_MAGIC)) == ZIP_MAGIC:
        raise InputError(f"{source.name} is a workbook or an archive; save it as plain text")
    content = Content(source, Threads())
    decoder = _decoder(content.peek(len(codecs.BOM_UTF32_LE)))
    chunks = (chunk.tobytes() for chunk in content.chunks() if chunk is not None and len(chunk))
    for chunk in itertools.chain(chunks, [b""]):
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            raise InputError(f"{source.name} is damaged or cut short ({error})") from error
        if "\0" in text:
            raise InputError(f"{source.name} is not text; give a plain or gzipped text file")
        yield text.replace(_DOS_END_OF_FILE, "")


def _decoder(start: bytes) -> io.IncrementalNewlineDecoder:
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(start[:2].find(0), "utf-8")
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), unmarked)
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    return io.IncrementalNewlineDecoder(decoder, translate=True)
