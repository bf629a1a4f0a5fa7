#!/usr/bin/env python3
"""Usage: group_contigs.py COUNT < RECORDS

Prints, as JSON, at most COUNT groups of contigs with about as many VCF records in each. A group's
contigs are neighbours in the VCF, so that the groups' results need only be laid end to end.
"""

from __future__ import annotations

import itertools
import json
import sys


def group(counts: dict[str, int], most: int) -> list[list[str]]:
    """A contig goes to the share of the records in which its middle lies."""
    groups: dict[int, list[str]] = {}
    total, passed = sum(counts.values()), 0
    for contig, count in counts.items():
        groups.setdefault(most * (2 * passed + count) // (2 * total), []).append(contig)
        passed += count
    return list(groups.values()) or [[]]  # with no records, one run that chooses no contig


def main() -> None:
    counts: dict[str, int] = {}
    for contig, records in itertools.groupby(line.partition(b"\t")[0] for line in sys.stdin.buffer):
        if (name := contig.decode()) in counts:
            sys.exit(f"the contig {name!r} comes back after another; sort with `bcftools sort`")
        counts[name] = sum(1 for _ in records)
    json.dump(group(counts, int(sys.argv[1])), sys.stdout)


if __name__ == "__main__":
    main()
