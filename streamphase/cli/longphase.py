"""LongPhase's command lines for `phase` and `haplotag`, as ours.

They are told by `-s` or `--snp-file`. As LongPhase does, we take any unique start of a long flag.
"""

import getopt
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import click

from streamphase.cli.messages import logger

# By flag, with `=` if it takes a value: its letter, if it has one.
_SHARED = {
    "snp-file=": "s",
    "bam-file=": "b",
    "reference=": "r",
    "out-prefix=": "o",
    "threads=": "t",
    "sv-file=": "",
    "mod-file=": "",
    "help": "",
}
_OWN = {
    "phase": {"mappingQuality=": "q", "ont": "", "pb": "", "indels": ""},
    "haplotag": {
        "qualityThreshold=": "q",
        "region=": "",
        "cram": "",
        "log": "",
        "tagSupplementary": "",
    },
}
_WINDOWS = {"svWindow=": "w", "svThreshold=": "h", "sv-window=": "", "sv-threshold=": ""}
# These tune LongPhase's own method.
TUNING = {
    "phase": {
        "distance=": "d",
        "edgeThreshold=": "1",
        "connectAdjacent=": "a",
        "mismatchRate=": "x",
        "baseQuality=": "p",
        "edgeWeight=": "e",
        "snpConfidence=": "n",
        "readConfidence=": "m",
        "overlapThreshold=": "L",
        "indelQuality=": "",
        "dot": "",
        **_WINDOWS,
    },
    "haplotag": {"percentageThreshold=": "p", **_WINDOWS},
}
_AS_THEY_ARE = {
    "reference": "--reference",
    "threads": "--threads",
    "mappingQuality": "--mapq",
    "qualityThreshold": "--mapq",
    "region": "--region",
}


class Translation(NamedTuple):
    arguments: list[str]
    copies: dict[str, str]  # by output: the file that it is to be a copy of


def is_theirs(command: click.Command, arguments: Sequence[str]) -> bool:
    """`-s` may also be the value of one of our flags, or follow `--`."""
    counts = {
        flag: option.nargs
        for option in command.params
        if isinstance(option, click.Option) and not option.is_flag
        for flag in option.opts
    }
    place = 0
    while command.name in _OWN and place < len(arguments) and arguments[place] != "--":
        word = arguments[place]
        if word.startswith(("-s", "--snp")) and not word.startswith("--snpC"):
            return True
        place += 1 + counts.get(word, 0)
    return False


def translate(name: str, arguments: Sequence[str]) -> Translation:
    pairs = list(_parsed(name, arguments))
    given, reads = dict(pairs), [value for flag, value in pairs if flag == "bam-file"]
    if "help" in given:
        return Translation([name, "--help"], {})
    if not reads or "snp-file" not in given:
        raise click.UsageError(
            "A command line of LongPhase needs the calls (-s) and the reads (-b)."
        )
    for flag in given.keys() & {flag.rstrip("=") for flag in TUNING[name]}:
        logger.warning(f"--{flag} has no effect: it tunes LongPhase's own method")
    words = [name, "--ignore-read-groups"]
    words += [f"{ours}={given[flag]}" for flag, ours in _AS_THEY_ARE.items() if given.get(flag)]
    prefix, copies = given.get("out-prefix", "result"), {}
    if name == "phase":
        words += _phasing(given, prefix)
        copies = {f"{prefix}_mod.vcf": given["mod-file"]} if given.get("mod-file") else {}
    else:
        words += _tagging(given, prefix)
    return Translation([*words, "--", given["snp-file"], *reads], copies)


def _parsed(name: str, arguments: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each flag's long name, and its value."""
    flags = _SHARED | _OWN[name] | TUNING[name]
    names = {f"-{letter}": flag for flag, letter in flags.items() if letter}
    try:
        pairs, rest = getopt.gnu_getopt(
            list(arguments), "".join(f"{one[1]}:" for one in names), list(flags)
        )
    except getopt.GetoptError as error:
        raise click.UsageError(f"With -s, the flags are LongPhase's, and {error.msg}.") from error
    if rest:
        raise click.UsageError(f"With -s, the flags are LongPhase's; give {rest[0]} its own -b.")
    return ((names.get(flag, flag).strip("-="), value) for flag, value in pairs)


def _phasing(given: dict[str, str], prefix: str) -> Iterator[str]:
    yield f"--output={prefix}.vcf"
    yield from (
        f"--preset={ours}" for flag, ours in (("ont", "ont"), ("pb", "hifi")) if flag in given
    )
    if "indels" not in given:
        yield "--no-indels"
    if given.get("sv-file"):
        yield from ("--also", given["sv-file"], f"{prefix}_SV.vcf")
    if given.get("mod-file"):
        logger.info(
            f"The methylation is read from the reads' tags, so {prefix}_mod.vcf has no phase."
        )
        yield "--methylation"


def _tagging(given: dict[str, str], prefix: str) -> Iterator[str]:
    yield f"--output={prefix}.{'cram' if 'cram' in given else 'bam'}"
    if given.get("sv-file"):
        yield f"--also={given['sv-file']}"
    if "log" in given:
        yield f"--output-haplotag-list={prefix}.out"
    if given.get("mod-file"):
        logger.warning("--mod-file has no effect: reads are tagged by their alleles alone")


def write_copies(copies: dict[str, str]) -> None:
    """Unpacked, as LongPhase writes them."""
    from streamphase.formats.bytes.content import Content
    from streamphase.formats.bytes.source import Source
    from streamphase.formats.outputs import check_paths, open_output
    from streamphase.runtime.threads import Threads

    for output, original in copies.items():
        check_paths([output], [original])
        with Source.open(original) as source, open_output(output) as stream:
            chunks = Content(source, Threads()).chunks()
            stream.writelines(chunk.data for chunk in chunks if chunk is not None)
