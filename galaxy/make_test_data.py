"""Write test-data/ again: `python galaxy/make_test_data.py`."""

import gzip
import shutil
import tempfile
from pathlib import Path

import pysam

from streamphase.simulate.reads import simulate_reads
from streamphase.simulate.recipe import Recipe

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
        "family.ped": "family\tchild\tfather\tmother\t1\t0\n",
        "family.ibd": f"child\tcousin\tchr1\t1\t{RECIPE.length}\n",
    }
    for name, text in texts.items():
        (FOLDER / name).write_text(text)
    with pysam.BGZFile(str(FOLDER / "odd_name.vcf.gz"), "wb", None) as packed:
        packed.write(calls.replace("\tchild", f"\t{ODD_NAME}").encode())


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
