"""Write test-data/ again: `python galaxy/make_test_data.py`."""

import gzip
import re
import shutil
import tempfile
from pathlib import Path

import pysam

from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads

FOLDER = Path(__file__).with_name("test-data")
RECIPE = Recipe(length=6000, depth=12, read_length=1500, spacing=200, samples=("child",))
ODD_NAME = """-Zoë's "best" $(echo one); <b>"""
FLIPPED = 5  # which of the heterozygous calls


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        data = simulate_reads(scratch, RECIPE)
        for path in (data.reads, data.reference, Path(f"{data.reference}.fai")):
            shutil.copy(path, FOLDER)
        calls, truth = (gzip.decompress(vcf.read_bytes()).decode() for vcf in data[2:])
    texts = {
        "calls.vcf": calls,
        "truth.vcf": truth,
        "one_flip.vcf": _with_one_flip(truth),
        "family.vcf": _with_relatives(truth),
        "genes.bed": "chr1\t2000\t4000\tGENE\n",
        "family.ped": "family\tchild\tfather\tmother\t1\t0\n",
        "family.ibd": f"child\tcousin\tchr1\t1\t{RECIPE.length}\n",
        "genetic_map.tsv": "pos\tchr\tcM\n"
        + "".join(f"1\t{name}\t0\n{RECIPE.length}\t{name}\t0.01\n" for name in RECIPE.contigs),
    }
    texts |= _large_calls(calls, truth)
    for name, text in texts.items():
        (FOLDER / name).write_text(text)
    packed = {
        "odd_name.vcf.gz": calls.replace("\tchild", f"\t{ODD_NAME}"),
        "panel.vcf.gz": _as_panel(truth),
    }
    for name, text in packed.items():
        with pysam.BGZFile(str(FOLDER / name), "wb", None) as file:
            file.write(text.encode())


def _as_panel(truth: str) -> str:
    """Two people, who each have one of the child's haplotypes twice."""
    named = truth.replace("\tchild", "\tone\tother")
    return re.sub(r"GT\S*\t(\d).(\d).*", r"GT\t\1|\1\t\2|\2", named)


def _large_calls(calls: str, truth: str) -> dict[str, str]:
    """The simulator makes none, so an indel of each contig is written as their callers would."""
    header, (structural, repeat) = _as_large(calls)
    true_header, both = _as_large(truth)
    return {
        "structural.vcf": header + structural,
        "repeats.vcf": header + repeat,
        "truth_large.vcf": true_header + "".join(both),
    }


def _as_large(vcf: str) -> tuple[str, list[str]]:
    header = "".join(line for line in vcf.splitlines(True) if line.startswith("#"))
    records = [line.split("\t") for line in vcf.splitlines(True) if not line.startswith("#")]
    biallelic = [
        one for one in records if {one[9][0], one[9][2]} == {"0", "1"} and "," not in one[4]
    ]
    one, other = (
        max((r for r in biallelic if r[0] == name), key=lambda r: abs(len(r[3]) - len(r[4])))
        for name in ("chr1", "chr2")
    )
    change = len(one[4]) - len(one[3])
    one[3:5], one[7] = [one[3][0], "<INS>" if change > 0 else "<DEL>"], f"SVLEN={change}"
    other[7] = "TRID=repeat"
    other[3:5] = [allele + "N" for allele in other[3:5]]  # so that it is a record of its own
    return header, ["\t".join(one), "\t".join(other)]


def _with_one_flip(truth: str) -> str:
    line = [line for line in truth.splitlines() if "\t0|1:" in line][FLIPPED]
    return truth.replace(line, line.replace("\t0|1:", "\t1|0:"))


def _with_relatives(truth: str) -> str:
    """The father and the cousin have the child's first haplotype, and the mother its second."""
    lines = []
    for line in truth.splitlines():
        if line.startswith("#"):
            lines.append(line.replace("\tchild", "\tchild\tfather\tmother\tcousin"))
            continue
        *fixed, _, call = line.split("\t")
        first, second = call.partition(":")[0].split("|")
        genotypes = [[first, second], [first, "0"], [second, second], [first, "0"]]
        lines.append("\t".join([*fixed, "GT", *("/".join(sorted(own)) for own in genotypes)]))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    main()
