"""The two bindings of htslib, imported late and kept from printing: we word the errors."""

from importlib import import_module
from typing import Any


def quiet_pysam() -> Any:
    import_module("pysam.bcftools")
    pysam = import_module("pysam")
    pysam.set_verbosity(0)
    return pysam


def quiet_cyvcf2() -> Any:
    import_module("cyvcf2.cyvcf2").set_htslib_log_level(0)
    return import_module("cyvcf2")
