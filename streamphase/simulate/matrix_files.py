"""A simulated matrix on disk: the fragment file, the calls that number its columns, the truth."""

from pathlib import Path
from typing import NamedTuple

from streamphase.fragments.writer import format_fragments
from streamphase.outputs import StrPath, open_output
from streamphase.simulate.matrices import Simulation

CONTIG, SAMPLE = "chr1", "sample"
BASES = "ACGT"  # allele n of every site


class MatrixFiles(NamedTuple):
    fragments: Path
    calls: Path
    truth: Path


def write_matrix(folder: StrPath, simulation: Simulation) -> MatrixFiles:
    """Write the three files into `folder`, which is made if need be."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    names = ("fragments.txt", "calls.vcf", "truth.vcf")
    files = MatrixFiles(*(Path(folder, name) for name in names))
    contents = (
        format_fragments(simulation.fragments),
        _format_calls(simulation, phased=False),
        _format_calls(simulation, phased=True),
    )
    for path, content in zip(files, contents, strict=True):
        with open_output(path) as stream:
            stream.write(content)
    return files


def _format_calls(simulation: Simulation, phased: bool) -> bytes:
    """The called genotypes as a VCF, or the true haplotypes as one phase set."""
    positions = simulation.positions.tolist()
    lines = [
        "##fileformat=VCFv4.2",
        f"##contig=<ID={CONTIG},length={positions[-1]}>",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        '##FORMAT=<ID=PS,Number=1,Type=Integer,Description="Phase set">',
        f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{SAMPLE}",
    ]
    rows = zip(positions, simulation.genotypes.tolist(), simulation.truth.tolist(), strict=True)
    for position, genotype, haplotypes in rows:
        if phased:
            call = f"GT:PS\t{'|'.join(map(str, haplotypes))}:{positions[0]}"
        else:
            call = f"GT\t{'/'.join(map(str, genotype))}"
        alternatives = ",".join(BASES[1 : genotype[-1] + 1])
        lines.append(f"{CONTIG}\t{position}\t.\t{BASES[0]}\t{alternatives}\t50\tPASS\t.\t{call}")
    return "\n".join([*lines, ""]).encode()
