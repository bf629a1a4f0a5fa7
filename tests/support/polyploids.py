"""Simulated polyploid reads, and a check of their phase."""

from collections import defaultdict

import numpy as np
import pysam

from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.matrices import same_phase

LENGTH = 20_000


def simulate(folder, ploidy, sample="sample"):
    """Sets of one seed share their reference."""
    recipe = Recipe(
        contigs=("chr1",), length=LENGTH, depth=14 * ploidy, ploidy=ploidy, samples=(sample,),
        spacing=150,
    )  # fmt: skip
    return simulate_reads(folder / f"{sample}{ploidy}", recipe)


def genotypes(path, sample="sample"):
    with pysam.VariantFile(str(path)) as vcf:
        calls = ((record.pos, record.samples[sample]) for record in vcf)
        return {position: call for position, call in calls if len(set(call["GT"])) > 1}


def check(output, truth, sample="sample"):
    """Nearly all heterozygotes are phased, in few sets, each right. Returns the sets' positions."""
    calls, sets = genotypes(output, sample), defaultdict(list)
    for position, call in calls.items():
        if call.phased:
            sets[call["PS"]].append(position)
    for positions in sets.values():
        ours, true = ([table[place]["GT"] for place in positions] for table in (calls, truth))
        assert same_phase(np.array(ours), np.array(true))
    assert sum(sorted(map(len, sets.values()))[-2:]) > 0.85 * len(truth)
    return list(sets.values())
