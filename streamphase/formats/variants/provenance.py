"""Lines of a VCF's header that tell which run phased it, and of whom: written, and read back."""

import itertools
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from streamphase.core.relationships import Parents
from streamphase.formats.variants.header import VcfHeader
from streamphase.formats.variants.source import CallSource

logger = logging.getLogger(__name__)

NOBODY = ""  # the name of a column that is not used
_OURS = "##streamphaseCommand="
_EAGLE = "##eagleCommand="
# LongPhase gives its command line without its name.
_PHASER = re.compile(
    rf"{_OURS}|{_EAGLE}|##hiphase_command=|##longphaseVersion="
    r'|##commandline="?(\(whatshap |\S*longphase|phase -)'
)
_COLUMN = "##streamphaseColumn="  # the name that the sample had in the file at the time
_SAMPLE, _PEDIGREE = "##streamphaseSample=", "##PEDIGREE="
_FIELD = re.compile(r'(\w+)=(?:"((?:[^"\\]|\\.)*)"|([^,>]*))')


def with_people(source: CallSource, parents: Mapping[str, Parents]) -> VcfHeader:
    """The header, with the parents that the run knew, and its name for a renamed column."""
    header, samples = source.header, set(source.samples)
    pairs = zip(source.samples, header.samples, strict=True)
    renamed = [(name, column) for name, column in pairs if name not in (column, NOBODY)]
    added = [line for name, column in renamed for line in (_SAMPLE + name, _COLUMN + column)]
    for child in source.samples:
        known = zip(("Father", "Mother"), parents.get(child, ()), strict=False)
        if roles := [f"{role}={_quoted(name)}" for role, name in known if name in samples]:
            added.append(f"{_PEDIGREE}<ID={_quoted(child)},{','.join(roles)}>")
    ending = "\r\n" if header.lines[0].endswith("\r\n") else "\n"
    fresh = [line + ending for line in added]
    kept = [
        line
        for line in header.lines[:-1]
        if not (line.startswith((_SAMPLE, _COLUMN)) or line in fresh)
    ]
    return replace(header, lines=[*kept, *fresh, header.lines[-1]])


def _quoted(name: str | None) -> str:
    name = name or ""
    return (
        name if re.fullmatch(r"[\w.-]+", name) else '"' + re.sub(r'["\\]', r"\\\g<0>", name) + '"'
    )


def stated_parents(header: VcfHeader) -> dict[str, Parents]:
    """By child, from the PEDIGREE lines of any version of VCF."""
    parents: dict[str, Parents] = {}
    for line in header.lines:
        if line.startswith(_PEDIGREE):
            fields = {
                key: re.sub(r"\\(.)", r"\1", quoted) or bare
                for key, quoted, bare in _FIELD.findall(line, len(_PEDIGREE))
            }
            child = fields.get("ID") or fields.get("Child")
            if child and fields.keys() & {"Father", "Mother"}:
                parents[child] = fields.get("Father"), fields.get("Mother")
    return parents


def stated_samples(header: VcfHeader) -> Sequence[str]:
    """As the run knew them, unless the column has been renamed since.

    Callers of structural variants often name theirs `SAMPLE`. Somatic calls go by the sample whose
    tumour it is, and their other columns by NOBODY.
    """
    names, columns = (
        [line[len(key) :].rstrip("\r\n") for line in header.lines if line.startswith(key)]
        for key in (_SAMPLE, _COLUMN)
    )
    columns = columns or header.samples
    if not (len(names) == len(columns) == 1 and columns[0] in header.samples):
        return header.samples
    return [names[0] if column == columns[0] else NOBODY for column in header.samples]


def last_run(header: VcfHeader) -> str | None:
    """The command line of the last phaser that is known to have written the file."""
    return next((line.strip() for line in reversed(header.lines) if _PHASER.match(line)), None)


def has_stale_qualities(header: VcfHeader) -> bool:
    """Another phaser leaves our PQ and JQ in place, where they then say nothing."""
    return "JQ" in header.declared("FORMAT") and not (last_run(header) or _OURS).startswith(_OURS)


def has_stale_sets(header: VcfHeader) -> bool:
    """Eagle phases whole contigs, and leaves every old field in place."""
    return (last_run(header) or "").startswith(_EAGLE)


def chance_key(header: VcfHeader) -> str | None:
    """The field that gives the chance of a right phase, where one does.

    That is HipSTR's and LongTR's PQ, or SHAPEIT5's PP. GATK's PP has a value for each genotype.
    """
    declared = header.declared("FORMAT")
    if "Type=Float" in (line := declared.get("PQ", "")) and "phred" not in line.lower():
        return "PQ" if "GB" in declared or "probability" in line.lower() else None
    line = declared.get("PP", "")
    return (
        "PP" if "Type=Float" in line and "Number=1," in line and not states_joins(header) else None
    )


def are_of_other_runs(sources: Sequence[CallSource]) -> list[bool]:
    """For files that are meant to share their phase sets: which cannot. Warns of those."""
    first, *others = (last_run(source.header) for source in sources)
    verdicts = [False, *(bool(first and run and run != first) for run in others)]
    for source in itertools.compress(sources, verdicts):
        logger.warning(
            f"{source.name} and {sources[0].name} were phased by different runs, so their phase "
            "sets are kept apart; phase them together with `phase --also`"
        )
    return verdicts


def states_joins(header: VcfHeader) -> bool:
    return "JQ" in header.declared("FORMAT") and not has_stale_qualities(header)


def may_span_files(run: str | None) -> bool:
    """Whether a run is known, and may have written several VCFs."""
    return run is not None and (
        not run.startswith(_OURS) or bool(re.search("also|somatic|--sv-f", run))
    )


def outputs_of(run: str) -> int:
    """How many VCFs a command line of ours wrote."""
    return 1 + len(re.findall(r" --also[ =]", run)) if run.startswith(_OURS) else 1
