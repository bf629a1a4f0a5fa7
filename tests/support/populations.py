"""A small population whose haplotypes are mosaics of a few founders, and a sample from it."""

from dataclasses import dataclass, replace

import numpy as np
import pysam.bcftools

import streamphase
from streamphase.evaluate.compare import compare_files
from tests.support.builders import Phased, diploid, sam_text, snv, vcf_text

SPACING = 150


@dataclass
class Population:
    panel: np.ndarray  # (sites, haplotypes)
    own: np.ndarray  # (sites, 2)

    @classmethod
    def of(cls, seed, sites=400, people=30, founders=6):
        """The sample has the first two founders' haplotypes, and so do some of the panel."""
        random = np.random.default_rng(seed)
        ancient = random.random((sites, founders)) < random.uniform(0.15, 0.85, (sites, 1))
        copied = random.integers(founders, size=(2, 2 * people))
        copied[:, :8] = [0, 2, 0, 3, 1, 4, 1, 5]
        crossovers = random.integers(sites, size=2 * people)
        copied = np.where(np.arange(sites)[:, None] < crossovers, *copied)
        # Nobody is the sample's double.
        copied[:, 1::2][(copied[:, ::2] < 2) & (copied[:, 1::2] < 2)] = 2
        return cls(np.take_along_axis(ancient, copied, 1).astype(int), ancient[:, :2].astype(int))

    @property
    def sites(self):
        return [snv(1000 + SPACING * number) for number in range(len(self.own))]

    @property
    def heterozygous(self):
        return int(np.count_nonzero(self.own[:, 0] != self.own[:, 1]))

    def calls(self, mark="/"):
        pairs = np.sort(self.own) if mark == "/" else self.own
        return [
            replace(site, values=f"{one}{mark}{other}")
            for site, (one, other) in zip(self.sites, pairs, strict=True)
            if one or other
        ]

    def records(self):
        return [
            replace(site, values="\t".join(f"{a}|{b}" for a, b in row.reshape(-1, 2)))
            for site, row in zip(self.sites, self.panel, strict=True)
        ]

    def text(self, records=None, people=None):
        people = people or [f"person{n}" for n in range(self.panel.shape[1] // 2)]
        return vcf_text(records or self.records(), people)

    def reads(self, start, end, depth=4):
        sides = [[s for s, has in zip(self.sites, own, strict=True) if has] for own in self.own.T]
        return diploid(start, end, *sides, depth=depth)

    def score(self, lab, phased):
        truth = lab.write(vcf_text(self.calls("|")))
        return compare_files(truth, [phased.path])[0].comparison.total


def packed(lab, text, kind, is_indexed=True):
    """As bgzipped VCF (z) or BCF (b)."""
    path = lab.write(text)
    target = path.with_suffix({"z": ".vcf.gz", "b": ".bcf"}[kind])
    pysam.bcftools.view(f"-O{kind}", "-o", str(target), str(path), catch_stdout=False)
    if is_indexed:
        pysam.bcftools.index(*["-t"] * (kind == "z"), str(target))
    return target


def phase_by_panel(lab, calls, panel, reads=(), files=None, samples=("sample",), **options):
    panels = panel if isinstance(panel, list) else [panel]
    summary = streamphase.phase(
        lab.write(calls if isinstance(calls, str) else vcf_text(calls, samples)),
        [lab.write(sam_text(reads))] if reads else [],
        lab.output,
        panel=[lab.path_of(one, None) for one in panels],
        options=streamphase.Options(**{"threads": 1, **options}),
        **files or {},
    )
    return Phased(lab.output, summary)
