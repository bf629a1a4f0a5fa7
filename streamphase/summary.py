"""The figures of a run: what `phase` returns, prints and writes with `--summary`."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from streamphase.core.extensions import summary_words
from streamphase.version import __version__

FORMAT_VERSION = 1
FALSE_CALLS = ("other_copy", "not_heterozygous")  # reasons that are no failure of the phasing


# By `core.types.Kind`: the key of each class of call, and what people call it.
CLASSES = {
    "snv": "SNVs and MNVs",
    "indel": "small indels",
    "repeat": "tandem repeats",
    "structural": "structural variants",
}


@dataclass(frozen=True, kw_only=True)
class ClassFigures:
    heterozygous: int
    phased: int


@dataclass(frozen=True, kw_only=True)
class SiteFigures:
    heterozygous: int
    phased: int
    unphased: dict[str, int]
    """The other heterozygous calls, by reason."""
    blocks: int
    n50: int
    """The span in bases such that blocks at least as long make up half of all blocks' span."""
    changed_genotypes: int
    classes: dict[str, ClassFigures] = field(default_factory=dict)
    """By the keys of CLASSES."""

    @property
    def false_calls(self) -> int:
        """Those of the heterozygous calls that the reads show to be none."""
        return sum(self.unphased.get(why, 0) for why in FALSE_CALLS)


@dataclass(frozen=True, kw_only=True)
class Rejection:
    """A claim of `--ped` or `--ibd` that the data speak against."""

    claim: str
    """`father` or `mother`, of the first sample to the second; `common_parent`, of a first who has
    no genotypes to the second and its siblings; `siblings`; or `tract`."""
    samples: tuple[str, str]
    place: str | None = None
    """CONTIG:START-END. Siblings are judged on all contigs together, and have none."""
    conflicts: int | None = None
    sites: int | None = None
    """Those that could have shown a conflict."""


@dataclass(frozen=True, kw_only=True)
class Uniparental:
    """A stretch in which a child has nothing from one parent."""

    sample: str
    kind: str
    """`uniparental disomy`, or `isodisomy or deletion` if the child has no heterozygotes there."""
    lacking: str
    """`father` or `mother`."""
    place: str
    """CONTIG:START-END, as far as it can reach."""
    conflicts: int


@dataclass(frozen=True, kw_only=True)
class FamilyFigures:
    conflicts: int
    """Genotypes that contradict a relationship or a tract that is otherwise believed."""
    crossovers: int
    rejected: list[Rejection]
    uniparental: list[Uniparental] = field(default_factory=list)

    def to_text(self) -> str:
        return (
            f"{self.conflicts:,} conflicts, {self.crossovers:,} crossovers, "
            f"{len(self.rejected):,} claims rejected"
        )


@dataclass(frozen=True, kw_only=True)
class EvidenceFigures:
    joins: int
    """Phase sets that were joined to an earlier one, mostly by this kind of evidence."""
    sites: int
    """Sites that it phased, which the reads alone did not."""
    used: int
    learnt: dict[str, float]
    """Its rates, as means over the contigs."""
    rejected: list[str]
    """Why some of it was not used."""


@dataclass(frozen=True, kw_only=True)
class SomaticFigures:
    calls: int
    phased: int
    unphased: dict[str, int]
    """The other calls, by reason."""

    def to_text(self) -> str:
        reasons = reasons_text(self.unphased)
        return f"{self.phased:,} of {self.calls:,} phased" + f"; left: {reasons}" * bool(reasons)


@dataclass(frozen=True, kw_only=True)
class Summary(SiteFigures):
    """The figures of all samples together, and of the run."""

    samples: dict[str, SiteFigures]
    records: int
    reads: int
    """Alignment records, of any kind."""
    reads_used: int
    reads_dropped: dict[str, int]
    fragments_over_depth_cap: int
    technologies: dict[str, str]
    """The preset that each file's error model mostly started from."""
    solver: str
    proven_blocks: int
    unproven_blocks: int
    gap: int
    """From `bnb` and `exact`: how far the summed MEC may be above the optimum."""
    optima: dict[str, int] = field(default_factory=dict)
    """From `bnb`: for each number of phasings with the least MEC, the blocks that have so many."""
    relatives: FamilyFigures | None = None
    """With `--ped` or `--ibd`."""
    seconds: float
    peak_memory_mb: float
    """The resident size of the largest process."""
    other_copy_regions: int = 0
    """Where reads from a copy that the reference lacks were set aside."""
    further_evidence: dict[str, EvidenceFigures] = field(default_factory=dict)
    """By the name of its flag, for each kind that was given; and `barcodes`, if any were seen."""
    misfits: list[str] = field(default_factory=list)
    """The warnings that a sample's reads are another person's, or have further haplotypes."""
    somatic: SomaticFigures | None = None
    """With `--somatic`. These calls are not among the other figures."""

    def evidence_lines(self) -> dict[str, str]:
        """What each kind of further evidence has done, by its name."""
        return {
            name: f"{own.joins:,} joins and {own.sites:,} more sites, from {own.used:,} {things}"
            + (f" ({own.learnt['share_matched']:.1%})" if "share_matched" in own.learnt else "")
            + "".join(f"; {reason}" for reason in own.rejected[:1])
            for kind, (name, things) in summary_words().items()
            if (own := self.further_evidence.get(kind))
        }

    def to_json(self) -> str:
        return as_json(self)

    def to_text(self) -> str:
        true, false = self.heterozygous - self.false_calls, self.false_calls
        share = f" ({self.phased / true:.1%})" if true else ""
        left = {why: count for why, count in self.unphased.items() if why not in FALSE_CALLS}
        lines = {
            "Phased": f"{self.phased:,} of {true:,} heterozygous calls{share}",
            "By class": ", ".join(
                f"{own.phased:,} {CLASSES[name]}"
                for name, own in self.classes.items()
                if own.heterozygous and own.heterozygous < self.heterozygous
            ),
            "Not phased": reasons_text(left),
            "False calls": false
            and f"{false:,} more: "
            + reasons_text({why: self.unphased.get(why, 0) for why in FALSE_CALLS}),
            "Blocks": f"{self.blocks:,}, with an N50 of {self.n50:,} bases",
            "Copies": self.other_copy_regions
            and f"{self.other_copy_regions:,} regions have reads from another copy",
            "Genotypes": self.changed_genotypes and f"{self.changed_genotypes:,} changed",
            "Proofs": proofs_text(self.proven_blocks, self.unproven_blocks, self.gap),
            "Optima": optima_text(self.optima),
            "Relatives": self.relatives and self.relatives.to_text(),
            **self.evidence_lines(),
            "Somatic": self.somatic and self.somatic.to_text(),
            "Reads": f"{self.reads_used:,} of {self.reads:,} used"
            + "".join(f", as {name}" for name in sorted(set(self.technologies.values()))),
            "Not used": reasons_text(self.reads_dropped),
            "Too deep": self.fragments_over_depth_cap
            and f"{self.fragments_over_depth_cap:,} fragments left out",
            "Time": f"{self.seconds:.1f} s; the largest process took {self.peak_memory_mb:.0f} MB",
        }
        return labelled(lines)


def as_json(figures: Any) -> str:
    """A dataclass of figures, after the versions that every summary starts with."""
    head = {"format_version": FORMAT_VERSION, "streamphase_version": __version__}
    return json.dumps(head | asdict(figures), indent=2) + "\n"


def labelled(lines: Mapping[str, object]) -> str:
    """The lines that have something to say, each after its label."""
    return "\n".join(f"{label:<12}{text}" for label, text in lines.items() if text)


class Proof(NamedTuple):
    """A block's `Phasing.gap` and `Phasing.optima`."""

    gap: int
    optima: int | None


def proof_figures(blocks: Counter[Proof]) -> dict[str, Any]:
    """The fields of a summary that tell of proofs."""
    proven, optima = sum(n for proof, n in blocks.items() if not proof.gap), Counter[int]()
    for proof, count in blocks.items():
        if proof.optima:
            optima[proof.optima] += count
    return {
        "proven_blocks": proven,
        "unproven_blocks": blocks.total() - proven,
        "gap": sum(proof.gap * count for proof, count in blocks.items()),
        "optima": {str(number): count for number, count in sorted(optima.items())},
    }


def optima_text(optima: Mapping[str, int]) -> str:
    if not optima:
        return ""
    unique, most = optima.get("1", 0), max(map(int, optima))
    text = f"{unique:,} blocks have one phasing with the least MEC"
    return text + f"; {sum(optima.values()) - unique:,} have more, up to {most:,}" * (most > 1)


def proofs_text(proven: int, unproven: int, gap: int) -> str:
    if not (proven or unproven):
        return ""
    return f"{proven:,} blocks optimal; {unproven:,} not proven, with a gap of {gap:,}"


REASONS = {
    "no_reads": "with no reads",
    "unlinked": "not linked to another",
    "low_pq": "under --min-pq",
    "not_heterozygous": "not heterozygous in the reads",
    "filtered": "not PASS",
    "clash": "clashing with another call",
    "symbolic": "symbolic",
    "too_long": "too long",
    "not_snv": "not SNVs",
    "reference_mismatch": "with the wrong REF",
    "too_many_alleles": "with too many alleles",
    "other_copy": "made by reads from another copy",
    "other_person": "with another person's reads",
    "excluded": "on an excluded contig",
    "not_in_reads": "not shown by the tumour's reads",
    "qc_failed": "failed QC",
    "low_mapq": "under --mapq",
    "no_sequence": "without sequence",
    "other_sample": "of other samples",
    "no_site": "showing no heterozygous site",
    "outside_region": "outside the regions",
}


def reasons_text(counts: dict[str, int]) -> str:
    commonest = sorted(counts.items(), key=lambda item: -item[1])
    return ", ".join(f"{count:,} {REASONS.get(name, name)}" for name, count in commonest if count)
