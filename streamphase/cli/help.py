"""The help, with the commands and the options of `phase` grouped by purpose."""

import click

COMMAND_SECTIONS = {
    "Phasing": "phase haplotagphase polyphase unphase",
    "Reads by haplotype": "haplotag split",
    "Answers": "pairs count haplotypes view",
    "Checking a phase": "stats compare",
    "Getting started": "demo warmup",
    "Fragment files and experiments": "extract solve simulate plan",
}
# An option that no section names is a general one.
PHASE_SECTIONS = {
    "Inputs": "--reference --also --sample --ignore-read-groups --no-reads --preset --ploidy",
    "Outputs": "--output --output-type --write-index --phase-all --output-bam --summary --stats "
    "--report --other-copies --output-read-list --changed-genotype-list",
    "Further evidence": "--panel --genetic-map --recombination-rate --scaffold --hic "
    "--methylation --ignore-linked-read",
    "Relatives": "--ped --ibd --use-ped-samples --recombination-list",
    "A tumour": "--tumour --somatic --imbalance",
    "Filters": "--min-pq --min-jq --chromosome --exclude-chromosome --region --mapq --only-snvs "
    "--no-indels --ignore-filters --distrust-genotypes",
    "General": "--threads --seed --quiet --help",
    "The papers' solvers": "--solver --polish --work-limit --weighted-edges --binning",
}


def option_sections(context: click.Context) -> dict[str, list[tuple[str, str]]]:
    """The command's visible options by heading, each with its text."""
    records = {
        next(flag for flag in option.opts if flag.startswith("--")): record
        for option in context.command.get_params(context)
        if isinstance(option, click.Option) and (record := option.get_help_record(context))
    }
    if context.command.name not in ("phase", "polyphase"):
        return {"Options": list(records.values())}
    sections = {
        title: [records.pop(flag) for flag in flags.split()]
        for title, flags in PHASE_SECTIONS.items()
    }
    sections["General"][:0] = records.values()
    return sections


class Sectioned(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, records in option_sections(ctx).items():
            with formatter.section(title):
                formatter.write_dl(records)
