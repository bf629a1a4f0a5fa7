"""WhatsHap's flags and commands, so that its command lines run with only the name changed.

Each flag that streamphase lacks is honoured, accepted with a note, or refused with what to use
instead. None of them is in the help.
"""

import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import click

from streamphase.cli.help import Sectioned
from streamphase.cli.messages import logger

Parameters = dict[str, Any]  # of our own command, which an action may change
# Is given a flag's name, its value and the parameters.
Action = Callable[[str, Any, Parameters], None]

_GIVEN = "whatshap flags"  # in the context's `meta`
_CALLS_ENDINGS = (".vcf", ".vcf.gz", ".bcf")
_SPLIT_REACH = 100_000  # bases between the parts of a read, in both programs
_TAG_SUPPLEMENTARY = "--tag-supplementary"
_STRATEGIES = ("copy-primary", "skip", "independent-or-skip", "independent-or-copy-primary")


class Flag(NamedTuple):
    names: str  # with spaces between its spellings
    value: Any  # a type of click's, or None for a switch
    action: Action


def _already(_name: str, _value: Any, _parameters: Parameters) -> None:
    """It asks for what streamphase always does."""


def _note(reason: str) -> Action:
    return lambda name, _value, _parameters: logger.warning(f"{name} has no effect: {reason}")


def _refuse(remedy: str) -> Action:
    def refuse(name: str, _value: Any, _parameters: Parameters) -> None:
        raise click.UsageError(f"WhatsHap's {name} is not offered: {remedy}.")

    return refuse


def _unless(usual: object, action: Action) -> Action:
    """For a flag of which one value is what streamphase does."""
    return lambda name, value, own: (
        None if value == usual else action(f"{name} {value}", value, own)
    )


def _no_reference(name: str, _value: Any, parameters: Parameters) -> None:
    if parameters["reference"] is not None:
        raise click.UsageError(f"{name} is given, and so is --reference; leave out one.")


def _threads(_name: str, count: int, parameters: Parameters) -> None:
    parameters["threads"] = parameters["threads"] or max(count, 1)


def _ploidy(_name: str, ploidy: int, parameters: Parameters) -> None:
    parameters["ploidy"] = ploidy


def _tag_supplementary(name: str, strategy: str, parameters: Parameters) -> None:
    if strategy == "skip":
        _refuse("split parts are always tagged; `samtools view -F 2048` leaves them out")(
            f"{name}=skip", strategy, parameters
        )
    if strategy != _STRATEGIES[0]:
        logger.warning(f"{name}={strategy}: split parts share a tag here, unless they disagree")
    parameters["lists_split_parts"] = True


_SEARCH = _note("it tunes WhatsHap's search; --solver chooses ours")
_MERGING = _note("reads are not merged, as depth is no burden here")
_LIKELIHOODS = _note("--distrust-genotypes goes by the reads alone")
_NO_REFERENCE = Flag("--no-reference", None, _no_reference)
_DISTANCE = Flag(
    "--supplementary-distance",
    int,
    _unless(_SPLIT_REACH, _note(f"split parts are linked up to {_SPLIT_REACH:,} bases apart")),
)
_OF_PHASING = [
    Flag("--indels", None, _already),
    Flag("--use-supplementary", None, _already),
    Flag("--tag", str, _unless("PS", _refuse("the phase is written as GT and PS; leave it out"))),
]
_NO_MAV = Flag("--no-mav", None, _note("calls with several ALTs are phased like any others"))
_BY_PQ = _note("a call is phased if its PQ reaches --min-pq")
FLAGS = {
    "polyphase": [
        _DISTANCE,
        _NO_MAV,
        *_OF_PHASING,
        Flag("-p", click.IntRange(min=1), _ploidy),
        Flag("--min-overlap", int, _SEARCH),
        Flag("--block-cut-sensitivity -B", int, _note("blocks are cut where JQ is under --min-jq")),
        Flag("--use-prephasing", None, _note("a polyploid is phased by its reads alone")),
        Flag(
            "--include-haploid-sets",
            None,
            _note("a set holds for all haplotypes, so there is no HS"),
        ),
    ],
    "haplotagphase": [
        _NO_MAV,
        Flag("--gap-threshold -g", int, _BY_PQ),
        Flag("--cut-poly -c", int, _BY_PQ),
    ],
    "phase": [
        _NO_REFERENCE,
        _DISTANCE,
        *_OF_PHASING,
        Flag("--algorithm", str, _SEARCH),
        Flag("--row-limit -L", int, _SEARCH),
        Flag("--internal-downsampling", int, _SEARCH),
        Flag("--max-coverage -H", int, _SEARCH),
        Flag("--merge-reads", None, _MERGING),
        Flag("--error-rate", float, _MERGING),
        Flag("--maximum-error-rate", float, _MERGING),
        Flag("--threshold", int, _MERGING),
        Flag("--negative-threshold", int, _MERGING),
        Flag("--default-gq", int, _LIKELIHOODS),
        Flag("--gl-regularizer", float, _LIKELIHOODS),
        Flag("--full-genotyping", None, _refuse("run a variant caller first")),
        Flag("--include-homozygous", None, _refuse("only a variant caller makes heterozygotes")),
        Flag("--no-genetic-haplotyping", None, _refuse("without --ped, only reads join blocks")),
    ],
    "haplotag": [
        _NO_REFERENCE,
        _DISTANCE,
        Flag(_TAG_SUPPLEMENTARY, click.Choice(_STRATEGIES), _tag_supplementary),
        Flag("--no-supplementary-strand-match", None, _already),
        Flag("--output-threads --out-threads", int, _threads),
        Flag("--ploidy", click.IntRange(min=1), _ploidy),
        Flag(
            "--skip-missing-contigs",
            None,
            _note("reads on contigs that the VCF lacks are no error, and are written untagged"),
        ),
        Flag("--linked-read-distance-cutoff -d", int, _note("streamphase sets that distance")),
    ],
    "compare": [
        Flag("--ploidy -p", int, _note("the ploidy is read from each call")),
        Flag("--names", str, _note("the files go by their own names")),
        Flag("--ignore-sample-name", None, _already),
        Flag("--tsv-pairwise", str, _refuse("use --tsv, which has other columns")),
        Flag("--tsv-multiway", str, _refuse("--tsv compares each file with the first")),
        Flag("--switch-error-bed", str, _refuse("use --bed, which also has the flips")),
        Flag("--longest-block-tsv", str, _refuse("--bed has the place of every error")),
        Flag("--plot-blocksizes", str, _refuse("`phase --report` draws the block lengths")),
        Flag("--plot-sum-of-blocksizes", str, _refuse("`phase --report` draws the block lengths")),
    ],
}
COMMANDS = {
    "polyphasegenetic": "`streamphase phase` phases polyploids by their reads alone",
    "genotype": "use a variant caller",
    "find_snv_candidates": "use a variant caller",
    "hapcut2vcf": "`streamphase solve --calls` writes a VCF from fragments",
    "learn": "`streamphase phase` learns the error rates as it runs",
}


def refuse_command(word: str) -> None:
    """It would be taken for the name of the calls."""
    if word in COMMANDS and not os.path.lexists(word):
        raise click.UsageError(f"WhatsHap's `{word}` is not offered: {COMMANDS[word]}.")
    if word == "modcall" and not os.path.lexists(word):
        raise click.UsageError("LongPhase's `modcall` is not needed: use `phase --methylation`.")


class DropIn(Sectioned):
    """A command that also takes the flags of WhatsHap's command of the same name."""

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self.params += map(_hidden_option, FLAGS.get(name, ()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if self.name == "haplotag":
            args = _with_strategy(args)
        rest = super().parse_args(ctx, args)
        for flag, value in ctx.meta.pop(_GIVEN, ()):
            flag.action(flag.names.split()[0], value, ctx.params)
        if self.name in ("phase", "polyphase"):
            _take_scaffolds(ctx.params)
        elif self.name == "stats":
            names = (name for given in ctx.params["chromosomes"] for name in given.split(","))
            ctx.params["chromosomes"] = tuple(filter(None, names))
        return rest


def _hidden_option(flag: Flag) -> click.Option:
    kind = {"is_flag": True} if flag.value is None else {"type": flag.value}
    keep = functools.partial(_keep, flag)
    return click.Option(flag.names.split(), hidden=True, expose_value=False, callback=keep, **kind)


def _keep(flag: Flag, context: click.Context, _option: click.Parameter, value: Any) -> None:
    """Actions wait until all of the command's own parameters are known."""
    if value is not None and value is not False:
        context.meta.setdefault(_GIVEN, []).append((flag, value))


def _with_strategy(args: list[str]) -> list[str]:
    """Older versions of WhatsHap had it as a switch, so a file may follow it."""
    return [
        f"{word}={_STRATEGIES[0]}"
        if word == _TAG_SUPPLEMENTARY and after not in _STRATEGIES
        else word
        for word, after in zip(args, [*args[1:], ""], strict=False)
    ]


def _take_scaffolds(parameters: Parameters) -> None:
    """WhatsHap takes phased VCFs among the reads."""
    phased = tuple(name for name in parameters["reads"] if name.endswith(_CALLS_ENDINGS))
    if phased:
        logger.info(f"{', '.join(phased)} among the reads is taken as --scaffold.")
        parameters["reads"] = tuple(name for name in parameters["reads"] if name not in phased)
        parameters["scaffold"] += phased
        parameters["no_reads"] |= not parameters["reads"]
