from collections import defaultdict

import numpy as np
import pysam
import pytest

from streamphase.errors import UsageError
from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from streamphase.simulate.sequencing import true_haplotype


def true_sequences(files, sample, contig):
    """The haplotypes, spelt out from the reference and the truth."""
    reference = pysam.FastaFile(files.reference).fetch(contig)
    haplotypes = defaultdict(lambda: list(reference))
    for record in pysam.VariantFile(files.truth).fetch(contig):
        assert reference[record.start : record.stop] == record.ref
        for number, allele in enumerate(record.samples[sample].alleles):
            haplotypes[number][record.start : record.stop] = [allele] + [""] * (record.rlen - 1)
    return ["".join(letters) for letters in haplotypes.values()]


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("ploidy", [2, 4])
def test_error_free_reads_spell_the_haplotype_in_their_name(tmp_path, paired, ploidy):
    recipe = Recipe(
        length=8000, depth=8, error_rate=0, paired=paired, ploidy=ploidy, samples=("a", "b")
    )
    files = simulate_reads(tmp_path, recipe)
    haplotypes = {sample: true_sequences(files, sample, "chr2") for sample in recipe.samples}
    reads = list(pysam.AlignmentFile(files.reads).fetch("chr2"))
    assert {read.get_tag("RG") for read in reads} == {"a", "b"}
    for read in reads:
        own = haplotypes[read.get_tag("RG")][true_haplotype(read.query_name)]
        assert read.query_sequence in own


def test_cigars_and_qualities_state_the_errors(tmp_path):
    recipe = Recipe(length=20_000, read_length=500, error_rate=0.05, spacing=10**9)
    files = simulate_reads(tmp_path, recipe)
    reference = pysam.FastaFile(files.reference).fetch("chr1")
    errors, stated = 0, []
    for read in pysam.AlignmentFile(files.reads).fetch("chr1"):
        for base, position in read.get_aligned_pairs():
            errors += None in (base, position) or read.query_sequence[base] != reference[position]
        stated += read.query_qualities
    assert errors / len(stated) == pytest.approx(0.05, rel=0.05)
    assert np.mean(10 ** (-np.array(stated) / 10)) == pytest.approx(0.05, rel=0.15)
    assert len(stated) / 20_000 == pytest.approx(20, rel=0.15)


def test_mates_point_at_each_other(tmp_path):
    files = simulate_reads(tmp_path, Recipe(length=5000, paired=True))
    pairs = defaultdict(list)
    for read in pysam.AlignmentFile(files.reads):
        pairs[read.query_name].append(read)
    for one, other in pairs.values():
        assert one.next_reference_start == other.reference_start
        assert one.template_length == -other.template_length != 0
        assert one.is_read1 != other.is_read1
        assert one.is_reverse == other.mate_is_reverse != other.is_reverse


def test_calls_are_the_truth_without_phase_and_have_every_shape(tmp_path):
    files = simulate_reads(tmp_path, Recipe(depth=0))
    genotypes, shapes = set(), set()
    for call, true in zip(
        pysam.VariantFile(files.calls), pysam.VariantFile(files.truth), strict=True
    ):
        assert call.samples[0]["GT"] == tuple(sorted(true.samples[0]["GT"]))
        assert true.samples[0].phased
        assert not call.samples[0].phased
        genotypes.add(call.samples[0]["GT"])
        shapes.add((min(len(call.ref), 2), min(len(call.alts[0]), 2)))
    assert genotypes == {(0, 1), (1, 1), (1, 2)}
    assert shapes == {(1, 1), (1, 2), (2, 1), (2, 2)}


def test_the_seed_decides_everything(tmp_path):
    first, again, other = (
        simulate_reads(tmp_path / name, Recipe(length=3000, seed=seed)).reads.read_bytes()
        for name, seed in [("first", 1), ("again", 1), ("other", 2)]
    )
    assert first == again != other


@pytest.mark.parametrize("change", [{"ploidy": 9}, {"length": 600, "paired": True}])
def test_impossible_recipes_are_refused(change):
    with pytest.raises(UsageError):
        Recipe(**change)
