"""The public functions. Each does what the command of its name does."""

import os
from collections.abc import Sequence

from streamphase.options import Options
from streamphase.outputs import StrPath
from streamphase.summary import Summary


def phase(
    calls: StrPath,
    reads: StrPath | Sequence[StrPath],
    output: StrPath,
    *,
    reference: StrPath | None = None,
    ped: StrPath | None = None,
    ibd: StrPath | None = None,
    summary: StrPath | None = None,
    options: Options | None = None,
) -> Summary:
    """Phase the calls with the reads, and write them to `output`.

    `ped` and `ibd` name a pedigree and a table of shared tracts, by which relatives are phased
    together.

    `-` stands for standard input or output. Raises `StreamphaseError` for bad input or options,
    and `OSError` if an output cannot be written; no output file is then made or changed.
    """
    from streamphase.pipeline.phasing import Job, run

    paths = [reads] if isinstance(reads, str | os.PathLike) else list(reads)
    options = options or Options()
    command = f"phase({str(calls)!r}, {list(map(str, paths))!r}, options={options!r})"
    return run(
        Job(
            calls=calls,
            reads=paths,
            output=output,
            reference=reference,
            ped=ped,
            ibd=ibd,
            summary=summary,
            options=options,
            command=command,
        )
    )
