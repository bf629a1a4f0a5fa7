"""The header of a VCF: what is read from it, and what phasing adds."""

import codecs
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from streamphase.core.contigs import some_names
from streamphase.errors import InputError, UsageError
from streamphase.formats.bytes.content import MAX_HEADER_BYTES, Content
from streamphase.formats.outputs import one_line
from streamphase.formats.variants.fields import SAMPLES
from streamphase.version import __version__

PHASE_FORMATS = {
    "PS": "Phase set: the position of its first site",
    "PQ": "Phred probability that this site alone is out of phase",
    "JQ": "Phred probability that the phase switches just before this site",
    "OCA": "The allele that only reads from another copy of the region show",
    "SCL": "Subclone: ALT is on only some reads of its haplotype. Calls on the same reads have "
    "the position of the first",
}
_GT = '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">'
_OGT = '##FORMAT=<ID=OGT,Number=1,Type=String,Description="Genotype before the reads changed it">'

_DECLARATION = re.compile(r"##(\w+)=<(?:.*?,)??\s*ID=([^,>]+)")
_LENGTH = re.compile(r"[<,]\s*length=(\d{1,18})[,>]")
_READS_STARTS = (b"BAM\x01", b"CRAM", b"@HD", b"@SQ", b"@RG", b"@PG")


@dataclass(frozen=True)
class VcfHeader:
    lines: list[str]  # with their endings; the last is #CHROM
    line_count: int  # in the file, where there may be blank ones

    @cached_property
    def samples(self) -> list[str]:
        return self.lines[-1].rstrip("\t\r\n ").split("\t")[SAMPLES:]

    @cached_property
    def contigs(self) -> dict[str, int | None]:
        """The declared contigs and their lengths."""
        lengths = {name: _LENGTH.search(line) for name, line in self.declared("contig").items()}
        return {name: int(found[1]) if found else None for name, found in lengths.items()}

    def declared(self, kind: str) -> dict[str, str]:
        """The lines that declare a contig, INFO, FORMAT or FILTER, by ID."""
        matches = (_DECLARATION.match(line) for line in self.lines if line.startswith(kind, 2))
        return {found[2]: found.string for found in matches if found and found[1] == kind}

    def misdeclared_formats(self) -> list[str]:
        """The lines that declare PS, PQ or JQ as something other than one integer."""
        lines = [line for key, line in self.declared("FORMAT").items() if key in PHASE_FORMATS]
        return [line for line in lines if "Type=Integer" not in line or "Number=1," not in line]

    def columns_of(self, samples: Sequence[str]) -> list[int]:
        """Where the samples are among the header's, in the header's order."""
        if unknown := sorted(set(samples) - set(self.samples)):
            raise UsageError(
                f"--sample {unknown[0]!r} is not among the calls' samples: "
                f"{some_names(self.samples)}"
            )
        wanted = set(samples)
        return [column for column, name in enumerate(self.samples) if name in wanted]

    def for_phased_output(
        self,
        command: str,
        contigs: Iterable[str],
        *,
        redeclare: bool,
        original_genotypes: bool,
        joins: bool = True,
    ) -> bytes:
        """The header with our fields, the contigs that it lacked, the version and the command."""
        outdated = self.misdeclared_formats() if redeclare else []
        formats = {key for key, line in self.declared("FORMAT").items() if line not in outdated}
        ours = {
            key: f'##FORMAT=<ID={key},Number=1,Type=Integer,Description="{description}">'
            for key, description in PHASE_FORMATS.items()
            if joins or key != "JQ"
        }
        ours = {"GT": _GT, **ours, **({"OGT": _OGT} if original_genotypes else {})}
        added = [f"##contig=<ID={name}>" for name in contigs if name not in self.contigs]
        added += [line for key, line in ours.items() if key not in formats]
        added += [
            f"##streamphaseVersion={__version__}",
            f"##streamphaseCommand={one_line(command)}",
        ]
        ending = "\r\n" if self.lines[0].endswith("\r\n") else "\n"
        lines = [line for line in self.lines[:-1] if line not in outdated]
        if not (lines and lines[0].startswith("##fileformat=")):
            lines.insert(0, f"##fileformat=VCFv4.2{ending}")
        lines += [line + ending for line in [*added, self.lines[-1].rstrip("\r\n")]]
        return "".join(lines).encode(errors="surrogateescape")


def take_header(content: Content) -> VcfHeader:
    _check_start(content)
    lines, count, size = [], 0, 0
    while line := content.take_line().decode(errors="surrogateescape"):
        if size >= MAX_HEADER_BYTES:
            raise InputError(f"{content.name}: the header is over the limit of {size >> 20} MB")
        count, size = count + 1, size + len(line)
        _check_how_it_was_saved(f"{content.name}, line {count:,}", line)
        if line.startswith("#"):
            lines.append(line)
        elif line.strip():
            break
        if line.startswith("#CHROM"):
            return checked(content.name, VcfHeader(lines, count))
    if line.count("\t") >= 10 and not lines:
        raise _swapped(content)
    raise InputError(f"{content.name} is not a whole VCF: no #CHROM line comes before the records")


def _check_start(content: Content) -> None:
    start = content.peek(4)
    if not start:
        raise InputError(f"{content.name} is empty; check the command that made it")
    if start.startswith(_READS_STARTS):
        raise _swapped(content)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in start[:2]:
        raise InputError(f"{content.name} is UTF-16 or UTF-32 text; save it as UTF-8")
    if start.startswith(codecs.BOM_UTF8):
        content.take(len(codecs.BOM_UTF8))


def _check_how_it_was_saved(place: str, line: str) -> None:
    if line.startswith('"#'):
        raise InputError(
            f"{place} is in quotes, as a spreadsheet saves it; that also turns genotypes into "
            "dates, so use the caller's own file"
        )
    if "\r#" in line:
        raise InputError(f"{place} has lines that end in CR alone; save it with LF or CRLF")


def _swapped(content: Content) -> UsageError:
    return UsageError(f"{content.name} holds reads, not calls; the calls come first")


def checked(name: str, header: VcfHeader) -> VcfHeader:
    place = f"{name}, line {header.line_count:,}"
    if not header.lines[-1].startswith("#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"):
        raise InputError(f"{place}: the columns of VCF are not all there, separated by tabs")
    if not header.samples:
        raise InputError(f"{name} has no samples, so no genotypes to phase; it lists sites only")
    if repeated := [sample for sample, count in Counter(header.samples).items() if count > 1]:
        raise InputError(f"{place}: the sample {repeated[0]!r} has two columns; rename one")
    return header
