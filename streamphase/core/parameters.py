"""The parameters of the statistical model, each with what it was fitted on.

"Set by reasoning" marks a value that no data set was used to choose. The rates of sequencing errors
are not here: they are learnt from each run's reads, starting from `evidence.error_model.PRESETS`.
"""

from pathlib import Path

import numpy as np

# Breaks: the chance that a molecule changes haplotype between two observations, as a chimera does.
# Within one alignment, and at the least across bases that were not read. Set by reasoning from the
# usual share of chimeras, and checked by the calibration of JQ on simulated reads.
BREAK_IN_ALIGNMENT, BREAK_BETWEEN_MATES = 3e-4, 1e-3
# For each base that was not read, up to a limit: long inserts and clones are made by ligation,
# which misjoins. Fitted on NA12878's fosmids, and checked on its mate pairs.
BREAK_PER_BASE, MOST_BREAK = 2e-6, 0.05
# Across a split or a long deletion. Set by reasoning: one read that jumps is as likely a chimera as
# a structural variant, so it takes two to join.
BREAK_AT_JUMP = 0.33

# Sites. A site's reads show the wrong allele at one of these rates, beyond their sequencing errors.
# The search knows the first four, with these priors for SNVs and for indels. They are cautious, set
# by reasoning, and each block refits them to its own sites.
MISREAD_RATES = np.array([0.0005, 0.03, 0.12, 0.3, 0.6])
MISREAD_PRIORS = np.array([[0.93, 0.058, 0.01, 0.002], [0.72, 0.18, 0.07, 0.03]])
POLYPLOID_MISREAD_RATES = np.array([0.001, 0.03, 0.1, 0.25])
POLYPLOID_MISREAD_PRIORS = np.array([[0.92, 0.065, 0.012, 0.003], [0.7, 0.19, 0.08, 0.03]])
# A call is no heterozygote with the first chance, and has the wrong dosage with the second.
FALSE_CALL, WRONG_DOSAGE = 0.01, 0.02
# The share of reads that show ALT at a false call. Callers mostly err at sites with few such reads.
FALSE_SHARES = np.array([0.01, 0.12, 0.22, 0.35, 0.5, 0.68, 0.84, 0.99])
FALSE_SHARE_PRIORS = np.array([0.1, 0.2, 0.2, 0.15, 0.1, 0.09, 0.09, 0.07])
POLYPLOID_FALSE_SHARES = np.array([0.02, 0.12, 0.22, 0.35, 0.5, 0.68, 0.84, 0.97])
PRIOR_SITES = 100.0  # the priors weigh as much as so many of a block's own sites

# Misplaced short reads. Set by reasoning, and checked on NA12878's Illumina reads and mate pairs.
# The least chance, whatever the mapping quality: the genome has copies that the reference lacks.
LEAST_STRAY_PRIOR = 1e-3
# Per base: how a stray read's source differs from the reference, and what callers miss in a sample.
STRAY_MISMATCHES, STRAY_GAPS = 0.04, 0.005
UNCALLED_MISMATCHES, UNCALLED_GAPS = 1e-3, 2e-4
# So many clipped bases are usual in a stray read, and in others need an adapter or a junction.
LONG_CLIP, CLIPPED_IF_STRAY, CLIPPED_IF_NOT = 20, 0.7, 0.03
LONG_READ_CLIP = 200  # bases; more than a long read's adapter and barcode

# Relatives. The chance that some genotype of a family is wrong at a record, which bounds the PQ
# that inheritance alone can give. It is about the share of Mendelian conflicts in a good call set.
FAMILY_SNV_ERROR, FAMILY_INDEL_ERROR = 0.005, 0.03
# The chance that the parents' calls rule out a child's true heterozygote: one of theirs has missed
# an allele, or it is de novo. A false call nearly always conflicts. Set by reasoning.
TRUE_CALL_CONFLICTS = 3e-4

# A panel. The effective size of the population; and the chance of an allele that its copy lacks,
# for each share of the panel that has it. Set by reasoning, and checked on HG002 and the fosmids.
POPULATION_SIZE, COPYING_ERROR = 50_000, 0.003
# Whatever the model says, a join is wrong with the first chance and a site with the second.
PANEL_SWITCHES, PANEL_FLIPS = 5e-4, 1e-3

# A tumour's shares. All were set by reasoning, and checked on simulated tumours and on real
# libraries that were split in two. The rates start from these, and are learnt on each contig:
BREAKPOINTS = 3e-7  # for each base; it weighs as much as one breakpoint
BREAKPOINTS_IN_GAPS = 2.0  # times as many: gaps hold the centromeres and the duplications
# The correlation of two reads in a bin, the reads that it weighs as much as, and its least.
SHARE_SPREAD, SPREAD_PRIOR_READS, LEAST_SHARE_SPREAD = 0.01, 500, 0.002
# After a breakpoint the shares are even with the first chance, and change places with the second.
EVEN_SEGMENTS, MIRRORED_BREAKPOINTS = 0.4, 0.1
ODD_BINS, STRAY_TUMOUR_READS = 0.02, 0.002  # those that follow no share, and no haplotype
# A somatic call is on one of these shares of its haplotype's reads. With the first chance no read
# has it, and with the second it is an artefact, which is on such a share of both haplotypes'.
SOMATIC_SHARES, ABSENT_SOMATIC, SOMATIC_ARTEFACT = np.linspace(0.04, 0.99, 20), 0.05, 0.03

# Assigning reads. The chance that a site says nothing of a read, whatever its PQ: the call is
# false, or the molecule was changed before it was read. Set by reasoning.
UNINFORMATIVE_SITE = 0.002
# At a call that another copy has caused: the chance that a read of that copy lacks its allele, as
# one of several copies may, and that another read has it. Set by reasoning.
COPY_LACKS_ALLELE, OWN_HAS_ALLELE = 0.02, 0.01

# A repeat slips by one unit at this share of the rate of a homopolymer of as many units. Set by
# reasoning, and checked on HG002's nanopore reads.
UNIT_SLIP_SHARE = 0.4
# Reads that slip at this rate in the longest homopolymers that the model knows cannot measure
# longer ones, and count for so many nats at most there. Seen in HG002's nanopore reads.
UNREADABLE_SLIPS, UNREADABLE_EVIDENCE = 0.01, 1.0

# The states of a diploid site, in `phasing.states`. All but the priors are grids, set by reasoning.
# Reads that say nothing show the second allele at one of these rates, on both haplotypes.
BIASED_RATES = np.array([0.03, 0.5, 0.97])
# A subclone has one of these shares of its haplotype's reads. Below the depth that it takes to call
# one, its prior falls with the square of the depth.
SUBCLONE_SHARES, SUBCLONE_DEPTH = np.array([0.1, 0.17, 0.26, 0.38, 0.55]), 80
# Lengths, in steps between the two alleles, count up to so many mean deviations. The prior adds a
# read of this square, and no haplotype's reads vary by less than the last.
LENGTH_REACH, LENGTH_SQUARES, LEAST_LENGTH_VARIANCE = 1.5, 1.5, 0.15
# Slips shift both haplotypes' lengths by about so many of their own standard deviations. The second
# is the variance of that shift where nothing slips.
SLIP_SHIFT, LEAST_SHIFT_VARIANCE = 3.0, 0.05
RELATIVE_TRUST = 0.97
# How often the neighbours in a cluster turn such a state round. It lies between the counts on
# HG002's haplotypes and on his real nanopore reads.
MISLED = 0.06
# A site's class is its kind, and how many of these bars its scores' mean chance of error is over.
DOUBTFUL_SCORES = 0.02, 0.12
# A row for each class, and a column for each family. See `benchmarks.fit_priors`.
STATE_PRIORS = np.loadtxt(Path(__file__).with_name("state_priors.txt"))

# Sources. All were set by reasoning, and checked on simulated people at 8x to 30x, and on real
# reads of HG002, a hybrid mouse and a kiwifruit.
SOURCE_TRUST = np.array([0.96, 0.8])  # scales the biases at SNVs and at indels
NOISE_SITE = 0.02  # the chance that a site follows no source
SHARE_READS = 4.0  # even shares weigh as much as so many reads
BESIDE_A_COPY = 0.15, 0.45  # how often a site is a true one with ALT on the copy, and with REF
CONFINED_REACH = 0.02  # the share of a copy's reads that still reach a site beyond it
# Log-odds: that a copy starts at a site, and the most that depth and clipping can say for one.
COPY_PRIOR, MOST_BY_DEPTH, MOST_BY_CLIPS, CLIPS_BY_CHANCE = -10.0, 6.0, 8.0, 1.5
# A copy adds calls, so it loses where they are no denser than usual. Where they are, a divergent
# haplotype is the only rival, and the copy gains up to this.
MOST_BY_CROWDING = 8.0
# The log-odds of a subclone against a copy, what each allele of its own adds to them, and the
# chance that it lacks its haplotype's allele.
SUBCLONE_ODDS, PER_MUTATION, SUBCLONE_STRAYS = 2.0, -0.25, 0.03
RIVALS_ODDS = -1.0  # the most for two subclones of one haplotype, against a copy
# The log-odds that two equal sources are one haplotype, and what each difference adds.
KINSHIP_ODDS, KINSHIP_PER_PLACE = 5.0, -2.0

# Whether the reads fit the sample. Set by reasoning, and checked on real reads. A read is judged if
# it links so many sure SNVs. It is a stray if it changes haplotype more often than one wrong base
# makes it, and at this share of its links.
SURE_SITE, LEAST_LINKS, LEAST_CHANGES, STRAY_CHANGES = 40, 9, 3, 0.25
STRAYS_SEEN = 0.8  # the share of an unrelated haplotype's reads that are taken for strays
# Among the SNVs that the reads show to be either heterozygous or homozygous one way: the share with
# no ALT, with only ALT, and again with no ALT where that is the only sign. The first are those of a
# poor call set. An unrelated person has about 0.5 and 0.3, and a parent 0.4 and 0.25.
OWN_SHARES, STRANGER_SHARES = (0.08, 0.04, 0.35), (0.35, 0.22, 0.85)
STRANGER_BAR = 6.0  # nats
# The usual rate of false calls weighs as much as so many of them, and no band has more than this.
CALLER_PRIOR_CALLS, MOST_FALSE_CALLS = 1.0, 0.8

# Large sites, by edit distance. All were set by reasoning, and checked read by read against the
# true haplotypes: of simulated people, and of HG002 with simulated and with real reads.
# A read's errors cost this many edits each, as slips and longer gaps add to them.
EDITS_PER_ERROR = 1.5
# One edit by which an allele leads is worth -ln(edits per base) less this, within the bounds.
EDIT_DISCOUNT, LEAST_PER_EDIT, MOST_PER_EDIT = 2.3, 0.7, 3.0
EDIT_TAIL = 3.5  # the chance of more edits than errors explain falls with this power of their count
MOST_EVIDENCE = 6.0  # nats, for about one read in 400 is misplaced or chimeric
# An open piece may end in anything. It must lead by so many edits, and have no more than this share
# of unexplained ones.
OPEN_LEAD, OPEN_MISFIT = 5, 0.15

# Structural variants. Set by reasoning, and checked on HG002's real HiFi reads.
INEXACT = 3  # edits beyond the read's errors that show that no allele's bases are quite its own
OTHER_LENGTH = 0.25  # the share by which a length must be off, to be that of another allele
DELETED = 4.0  # nats against an ALT whose place the read has lost to a called deletion

# Breakpoints. In nats, all set by reasoning. A junction is a long gap of the right length, or a
# split whose other part is at the event's other end. Chimeras and adapters leave bare clips too.
JUNCTION, BARE_CLIP, UNBROKEN = 6.0, 4.0, 5.0
# The haplotype of a tandem duplication has an unbroken copy of each end too, and a breakend may be
# one end of such a copy.
UNBROKEN_AT_COPY, UNBROKEN_AT_BREAKEND = 0.7, 1.5
# Bases by which an aligner misses a breakpoint, for short reads and for long ones.
SHORT_MISS, LONG_MISS = 15, 100
LEAST_GAP = 20
LEAST_RATIO, MOST_RATIO = 0.7, 1.4  # of the gaps' sum to the allele's change of length
SCRAMBLED = 0.2  # the share of gaps with which an aligner forces its way through an inversion

# Repeats. The pair HMM's scores are weighed by this, which was fitted read by read on a simulated
# person's nanopore reads. So many edits that no allele and no error explain halve them again.
REALIGNED_WEIGHT, HALVING_MISFIT = 0.75, 3.0
