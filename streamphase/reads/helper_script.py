"""What the helper process runs: `samtools view`, with this script's arguments.

It imports nothing of streamphase.
"""

import re
import signal
import sys

import pysam
from pysam.utils import SamtoolsError

if __name__ == "__main__":
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        pysam.view(*sys.argv[1:], catch_stdout=False)
    except SamtoolsError as error:
        sys.exit(str(error.value).partition("stderr=")[2])
    # htslib only warns of these, although any number of reads may be lost or changed.
    warnings = str(pysam.view.get_messages())
    if "EOF marker is absent" in warnings:
        sys.exit("its end-of-file marker is missing, so it is cut short")
    if unknown := re.search(r'unrecognized (?:mate )?reference name (".*?");', warnings):
        sys.exit(f"no @SQ line has the contig {unknown[1]}; keep the header, as `samtools view -h`")
