"""The parameters of the statistical model, each with what it was fitted on.

"Set by reasoning" marks a value that no data set was used to choose. The rates of sequencing errors
are not here: they are learnt from each run's reads, starting from `evidence.error_model.PRESETS`.
"""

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
# The priors have a row for SNVs and one for indels. They are starting values, set by reasoning and
# checked by the calibration of PQ on simulations; each block refits them to its own sites.
MISREAD_RATES = np.array([0.0005, 0.03, 0.12, 0.3])
MISREAD_PRIORS = np.array([[0.93, 0.058, 0.01, 0.002], [0.72, 0.18, 0.07, 0.03]])
POLYPLOID_MISREAD_RATES = np.array([0.001, 0.03, 0.1, 0.25])
POLYPLOID_MISREAD_PRIORS = np.array([[0.92, 0.065, 0.012, 0.003], [0.7, 0.19, 0.08, 0.03]])
# A call is no heterozygote with the first chance, and has the wrong dosage with the second.
FALSE_CALL, WRONG_DOSAGE = 0.01, 0.02
# The share of reads that show ALT at a false call. Callers mostly err at sites with few such reads.
FALSE_SHARES = np.array([0.02, 0.12, 0.22, 0.35, 0.5, 0.68, 0.84, 0.98])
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

# Tagging. The chance that a site says nothing of a read, whatever its PQ: the call is false, or the
# molecule was changed before it was read. Set by reasoning, so that no site outvotes several.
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

# A second look at diploid sites. Pairs of priors are for SNVs and for indels. All are set by
# reasoning, and checked by the calibration of PQ on real nanopore reads and on simulations.
# A mosaic or somatic ALT is on one of these shares of its own haplotype's reads, with these priors.
MOSAIC_SHARES, MOSAIC_PRIORS = np.array([0.1, 0.2, 0.35, 0.5]), np.array([20, 30, 8, 4]) / 10_000
MOSAIC_DEPTH = 80  # they take depth to call, so below this the priors fall with its square
# Some reads may be *biased*: they show the second allele at one of these rates on both haplotypes.
# That is so of one strand with these priors, and of the reads that fit no allele with the last.
BIASED_RATES, BIASED_STRAND_PRIORS = np.array([0.03, 0.5, 0.97]), np.array([0.001, 0.01])
BIASED_UNEXPLAINED_PRIOR = 0.1
FALSE_BY_STRAND = 0.2  # the share of false calls that come from one strand's errors
# Where the scores barely tell the alleles apart, a bias that all reads share is to be expected. It
# makes one haplotype look like the other at one of these rates, or else makes all reads biased. The
# priors are for a site with no sure observation, and shrink with the share that are sure.
BLURRED_RATES, BLURRED_PRIOR, ALL_BIASED_PRIOR = np.array([0.5, 0.7, 0.85]), 0.3, 0.03

# Other copies. All are log-odds unless they say otherwise. They were set by reasoning, and checked
# on simulated people at 10x and 20x, and on real reads of HG002, a hybrid mouse and a kiwifruit.
COPY_PRIOR = -10.0  # for a group of sites
MOST_BY_DEPTH, MOST_BY_DENSITY, MOST_BY_SPLITS = 6.0, 4.5, 8.0
BY_POLYPLOID_ALLELES = 2.0  # for the side of a group that has the ALTs
COPY_SHOWS_ENDS = 0.6  # the chance that a copy's reads are clipped, and that they are confined
CONFINED_REACH = 0.03  # the share of a confined copy's reads that still reach a site beyond it
# Aligners also clip the short reads of a true haplotype where it is very divergent. So the limit on
# this evidence starts low, and rises by one for so many bases of a group, to the highest.
FIRST_BY_ENDS, BASES_PER_ODDS, MOST_BY_ENDS = 4.0, 500, 12.0
# A group is as likely a copy as a haplotype if its sites are so many bases apart, or this share of
# the sample's usual spacing if that is less, as in a hybrid.
COPY_SPACING, COPY_SPACING_SHARE = 600, 0.6
# Sites that split a group's other side. Errors make so many, and one more in so many bases. Beside
# a copy there is one in so many bases, unless the sample is homozygous there, with this chance.
STRAY_SPLITS, STRAY_SPLIT_SPACING, SPLIT_SPACING, HOMOZYGOUS = 0.05, 25_000, 3000, 0.1
# The chance that a copy, and that a subclone, goes with another haplotype at such a site than at
# the one before; and the odds of a subclone against a plain haplotype.
COPY_CHANGES, SUBCLONE_CHANGES, SUBCLONE_ODDS = 0.4, 0.05, -3.0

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
