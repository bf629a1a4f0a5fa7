"""What scaffolds, Hi-C, barcodes and methylation gain, and whether the JQ of their joins is true.

Run it as `python -m benchmarks.further_evidence FOLDER`. A *join* lies between two neighbouring
phase sets of a run without the evidence. It is wrong if the run with the evidence has most of the
one as the truth has it, and most of the other turned.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from tabulate import tabulate

from benchmarks import data
from benchmarks.lengthened import lengthened
from benchmarks.measure import Command, median_seconds, peak_megabytes, run, scratch_folder
from benchmarks.methylation_oracle import oracle_spans
from benchmarks.people.genome import make_person
from benchmarks.phasers import OUTPUT, PEERS, streamphase_script, unpack_calls
from benchmarks.presets import PRESETS
from streamphase.core.types import Array
from streamphase.evaluate.compare import compare_files
from streamphase.evaluate.reading import read_contigs
from streamphase.evaluate.statistics import n50
from streamphase.formats.variants.phased import UNPHASED
from streamphase.formats.variants.source import CallSource
from streamphase.runtime.threads import Threads

ROUNDS, COPIES = 3, 10  # of a timing; and of each contig, for memory


class Case(NamedTuple):
    preset: str
    flags: str  # in which {own} is the set's folder, and {hic} that of the person's Hi-C
    plain_flags: str = ""  # for the run without the evidence
    hapcut2: str = ""  # the script that its manual gives for this evidence


_EXTRACTING = "extractHAIRS --indels 1 --ref {own}/ref.fa --VCF calls.txt"
_HAPCUT2_HIC = f"""
    {_EXTRACTING} --hic 1 --bam {{hic}}/reads.bam --out contacts.txt
    {_EXTRACTING} --pacbio 1 --nf 1 --bam {{own}}/reads.bam --out long.txt
    cat contacts.txt long.txt > both.txt
    HAPCUT2 --VCF calls.txt --hic 1 --fragments both.txt --outvcf 1 --output blocks
"""
_HAPCUT2_BARCODES = f"""
    {_EXTRACTING} --10X 1 --bam {{own}}/reads.bam --out unlinked.txt
    LinkFragments.py --bam {{own}}/reads.bam --VCF calls.txt \\
        --fragments unlinked.txt --out linked.txt
    HAPCUT2 --VCF calls.txt --nf 1 --fragments linked.txt --outvcf 1 --output blocks
"""

CASES = {
    "sparse": Case("person-hifi", "--scaffold {own}/sparse.vcf.gz"),
    "statistical": Case("person-hifi", "--scaffold {own}/statistical.vcf.gz"),
    "hic": Case("person-hifi", "--hic {hic}/reads.bam", hapcut2=_HAPCUT2_HIC),
    "barcodes": Case("person-linked", "", "--ignore-linked-read", _HAPCUT2_BARCODES),
    "methylation-hifi": Case("person-hifi", "--methylation"),
    "methylation-ont": Case("person-ont", "--methylation"),
    "together": Case(
        "person-hifi", "--scaffold {own}/statistical.vcf.gz --hic {hic}/reads.bam --methylation"
    ),
}


class Join(NamedTuple):
    is_wrong: bool
    stated: float  # the chance of that, by JQ


def _calls(path: Path) -> dict[str, Array]:
    with CallSource(path, Threads()) as source:
        return dict(read_contigs([source], source.header.samples[0]))


def _phased(calls: Array) -> Array:
    return calls[calls["phase_set"] != UNPHASED]


def find_joins(truth: Path, plain: Path, joined: Path) -> Iterator[Join]:
    true, before = _calls(truth), _calls(plain)
    for contig, calls in _calls(joined).items():
        calls = _phased(calls)
        known, earlier = _phased(true[contig]), _phased(before[contig])
        judged = np.isin(calls["identity"], np.intersect1d(known["identity"], earlier["identity"]))
        agrees, old_sets = np.zeros(len(calls), np.bool_), np.full(len(calls), UNPHASED)
        own = calls[judged]
        agrees[judged] = own["haplotypes"][:, 0] == _like(own, known)["haplotypes"][:, 0]
        old_sets[judged] = _like(own, earlier)["phase_set"]
        for name in np.unique(calls["phase_set"]):
            rows = calls["phase_set"] == name
            yield from _joins_within(old_sets[rows], agrees[rows], calls["jq"][rows])


def _like(wanted: Array, calls: Array) -> Array:
    order = np.argsort(calls["identity"])
    return calls[order[np.searchsorted(calls["identity"][order], wanted["identity"])]]


def _joins_within(old_sets: Array, agrees: Array, jq: Array) -> Iterator[Join]:
    """In one new set. JQ is of a switch since the site before, so those on the way add up."""
    judged = np.flatnonzero(old_sets != UNPHASED)
    runs = [list(sites) for _, sites in itertools.groupby(judged, old_sets.__getitem__)]
    for left, right in itertools.pairwise(runs):
        sides = [agrees[old_sets == old_sets[sites[0]]].mean() > 0.5 for sites in (left, right)]
        holds = np.prod(1 - 2 * 10 ** (jq[left[-1] + 1 : right[0] + 1] / -10))
        yield Join(sides[0] != sides[1], (1 - holds) / 2)


def _made(folder: Path, preset: str, seed: int, copies: int) -> data.Benchmark:
    benchmark = data.simulated(folder, preset, seed, {})
    return benchmark if copies == 1 else lengthened(benchmark, copies)


def _filled(folder: Path, case: Case, seed: int, text: str, copies: int = 1) -> str:
    """With the folders of the case's data sets put in."""
    own = _made(folder, case.preset, seed, copies)
    hic = _made(folder, "person-hic", seed, copies) if "{hic}" in text else own
    return text.format(own=own.folder, hic=hic.folder)


def _script(folder: Path, case: Case, seed: int, flags: str, copies: int = 1) -> str:
    command = streamphase_script(_made(folder, case.preset, seed, copies), 2)
    return f"{command} {_filled(folder, case, seed, flags, copies)}"


def accuracy(folder: Path, name: str, seed: int, with_oracle: bool) -> dict[str, object]:
    case = CASES[name]
    files, oracle = data.simulated(folder, case.preset, seed, {}).files, {}
    with scratch_folder() as first, scratch_folder() as second:
        run(Command(_script(folder, case, seed, case.plain_flags), first))
        run(Command(_script(folder, case, seed, case.flags), second))
        outputs = [first / OUTPUT, second / OUTPUT]
        plain, score = (file.comparison.total for file in compare_files(files.truth, outputs))
        joins = list(find_joins(files.truth, *outputs))
        if with_oracle and case.flags == "--methylation":
            person = make_person(seed, PRESETS[case.preset].megabases)
            spans = oracle_spans(person, outputs[0], files.truth, files.reads)
            oracle = {"oracle's N50": f"{n50(np.array(spans)) / 1000:,.0f}"}
    return {
        "evidence": name,
        "seed": seed,
        "phased": f"{score.phased:,}",
        "errors": f"{score.errors:g}",
        "blocks": f"{plain.blocks:,} to {score.blocks:,}",
        "N50 kb": f"{plain.n50 / 1000:,.0f} to {score.n50 / 1000:,.0f}",
        "auc kb": f"{score.auc / 1000:,.0f}",
        "joins": len(joins),
        "wrong": sum(join.is_wrong for join in joins),
        "by JQ": f"{sum(join.stated for join in joins):.2f}",
        **oracle,
    }


def seconds(folder: Path, name: str, seed: int) -> dict[str, object]:
    case, peer = CASES[name], ""
    with scratch_folder() as scratch:
        commands = {
            label: Command(_script(folder, case, seed, flags), scratch)
            for label, flags in (("s without", case.plain_flags), ("s with", case.flags))
        }
        medians = median_seconds(commands, ROUNDS)
        if case.hapcut2 and PEERS["hapcut2"].is_installed:
            unpack_calls(data.simulated(folder, case.preset, seed, {}), scratch)
            script = _filled(folder, case, seed, case.hapcut2)
            peer = f"{run(Command(script, scratch)).wall:.1f}"
    ours = {label: f"{taken.wall:.2f}" for label, taken in medians.items()}
    return {"evidence": name, **ours, "HapCUT2 s": peer}


def memory(folder: Path, name: str, seed: int) -> dict[str, object]:
    script = _script(folder, CASES[name], seed, CASES[name].flags, COPIES)
    with scratch_folder() as scratch:
        return {"evidence": name, "MB": f"{peak_megabytes(Command(script, scratch)):.0f}"}


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(resolve_path=True, path_type=Path))
@click.option("--part", type=click.Choice(["accuracy", "time", "memory"]), default="accuracy")
@click.option("--case", "cases", type=click.Choice(list(CASES)), multiple=True, default=list(CASES))
@click.option("--seed", "seeds", type=int, multiple=True, default=range(1, 6), show_default=True)
@click.option("--oracle", is_flag=True, help="Also give the N50 that methylation allows at most.")
def main(folder: Path, part: str, cases: list[str], seeds: list[int], oracle: bool) -> None:
    if part == "accuracy":
        rows = [accuracy(folder, name, seed, oracle) for name in cases for seed in seeds]
    else:
        rows = [(seconds if part == "time" else memory)(folder, name, seeds[0]) for name in cases]
    click.echo(tabulate(rows, headers="keys", tablefmt="github", disable_numparse=True))


if __name__ == "__main__":
    main()
