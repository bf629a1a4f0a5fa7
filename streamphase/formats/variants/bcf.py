"""The header of BCF, and its limits. htslib would allocate whatever a length says."""

import struct

from streamphase.errors import InputError
from streamphase.formats.bytes.content import MAX_HEADER_BYTES, MAX_RECORD_BYTES, Content
from streamphase.formats.variants.header import VcfHeader, checked

MAGIC = b"BCF\x02"
_START = struct.Struct("<5xI")  # the version, and the length of the header
_LENGTHS = struct.Struct("<II")  # of a record's shared part, and of its samples'
_FIXED_FIELDS = 24  # bytes of the shared part


def take_header(content: Content) -> VcfHeader:
    lines = header_text(content).rstrip(b"\0").decode(errors="surrogateescape").splitlines(True)
    return checked(content.name, VcfHeader(lines or [""], len(lines)))


def header_text(content: Content) -> bytes:
    (size,) = _START.unpack(content.take(_START.size).ljust(_START.size, b"\0"))
    if size > MAX_HEADER_BYTES:
        raise InputError(
            f"{content.name}: the header is over the limit of {MAX_HEADER_BYTES >> 20} MB"
        )
    return content.take(size)


def check(content: Content) -> None:
    """Pass over the whole file. That checks its end block too, which htslib does not insist on."""
    header_text(content)
    rest, skip = b"", 0
    for chunk in content.chunks():
        if chunk is None:
            continue
        data, at = rest + chunk.tobytes(), skip
        while at + _LENGTHS.size <= len(data):
            shared, own = _LENGTHS.unpack_from(data, at)
            if shared < _FIXED_FIELDS:
                raise InputError(f"{content.name} is damaged: a record is too short to be BCF")
            if shared + own > MAX_RECORD_BYTES:
                raise InputError(
                    f"{content.name} has a record of over {MAX_RECORD_BYTES >> 20} MB, which is "
                    "the limit; check that it is the right file"
                )
            at += _LENGTHS.size + shared + own
        rest, skip = data[at:], max(at - len(data), 0)
