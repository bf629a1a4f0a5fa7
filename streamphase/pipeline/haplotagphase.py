"""`haplotagphase`: from the files to the calls with more phase."""

import logging

from streamphase.evidence.inputs import why_no_read_was_used
from streamphase.formats.outputs import all_or_none, check_paths
from streamphase.formats.reads.alignments import Use
from streamphase.formats.variants.sink import choose_type, open_sink
from streamphase.formats.variants.writer import Manner, OrderedWriter
from streamphase.pipeline.inputs import open_inputs
from streamphase.pipeline.job import Job
from streamphase.runtime.threads import Threads, usable_cpus
from streamphase.tagging.by_tags import TagPhaser

logger = logging.getLogger(__name__)


def phase_by_tags(job: Job, only_indels: bool) -> str:
    """Returns a summary for people."""
    files, options = job.files, job.options
    check_paths(files.outputs, files.inputs)
    choose_type(files.output, options.output_type, options.write_index)
    with (
        all_or_none(),
        Threads(options.threads or usable_cpus()) as threads,
        open_inputs(files.calls, files.reads, files.reference, options, threads) as inputs,
        open_sink(files.output, options.output_type, options.write_index, threads) as sink,
    ):
        phaser, catalog = TagPhaser(inputs, options.min_pq, only_indels), inputs.catalog
        writer = OrderedWriter(
            catalog.files[0], sink, inputs.spool, job.command, Manner(only_adds=True)
        )
        for results in phaser.results():
            writer.submit(results)
        writer.finish()
    if not phaser.tagged_reads:
        cause = "no read at a call has HP and PS tags; give the output of `haplotag`"
        uses = phaser.tally.uses
        logger.warning(
            f"nothing was phased: {cause if uses[Use.USED] else why_no_read_was_used(uses)}"
        )
    left = sum(entry.sites for entry in catalog.contigs.values()) - phaser.earlier - phaser.added
    return (
        f"Phased {phaser.added:,} more heterozygous calls. {phaser.earlier:,} had a phase already, "
        f"and {left:,} are left without."
    )
