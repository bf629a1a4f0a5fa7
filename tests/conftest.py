import os

import numpy as np
import pysam
import pytest

from streamphase.simulate.design import Recipe
from streamphase.simulate.reads import simulate_reads
from tests.support.builders import Lab, fasta_text


def pytest_make_parametrize_id(val, argname):
    """gzip data holds the time, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True)
def _seeded():
    """Kernels seed their own generator, but a step run as plain Python draws from numpy's."""
    np.random.seed(0)


@pytest.fixture(scope="session", autouse=True)
def _no_reference_downloads(tmp_path_factory):
    """For the htslib that makes the tests' CRAM files."""
    os.environ["REF_PATH"] = str(tmp_path_factory.mktemp("no-references"))


@pytest.fixture(scope="session")
def genome_fasta(tmp_path_factory):
    path = tmp_path_factory.mktemp("genome") / "genome.fa"
    path.write_text(fasta_text())
    pysam.faidx(str(path))
    return path


@pytest.fixture
def lab(tmp_path, genome_fasta):
    return Lab(tmp_path, genome_fasta)


@pytest.fixture(scope="session")
def long_reads(tmp_path_factory):
    """A simulated set with several blocks on each of three contigs."""
    recipe = Recipe(
        contigs=("chr1", "chr2", "chr3"), length=40_000, depth=8, read_length=1500, error_rate=0.03
    )
    return simulate_reads(tmp_path_factory.mktemp("long-reads"), recipe)


@pytest.fixture(scope="session")
def mate_pairs(tmp_path_factory):
    """A simulated set whose blocks nest and interleave."""
    recipe = Recipe(length=40_000, depth=10, paired=True, insert_size=1500, spacing=400)
    return simulate_reads(tmp_path_factory.mktemp("mate-pairs"), recipe)
