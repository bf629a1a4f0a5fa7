"""Taking a sparse matrix apart: rows, columns and connected components."""

from collections.abc import Iterator

import numpy as np

from streamphase.core.types import Array, Block, Matrix
from streamphase.runtime.jit import lean_kernel, lean_step
from streamphase.runtime.ragged import offsets_of, ranges


@lean_step
def find_root(parents: Array, item: int) -> int:
    """Union-find with path halving."""
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@lean_step
def unite(parents: Array, one: int, other: int) -> int:
    """Join two sets, and return their root: always the lowest member."""
    one, other = find_root(parents, one), find_root(parents, other)
    parents[max(one, other)] = min(one, other)
    return min(one, other)


@lean_kernel
def replace_by_roots(parents: Array, items: Array) -> None:
    for index in range(len(items)):
        items[index] = find_root(parents, items[index])


@lean_kernel
def _link_sites(offsets: Array, sites: Array, parents: Array) -> None:
    for fragment in range(len(offsets) - 1):
        for observation in range(offsets[fragment] + 1, offsets[fragment + 1]):
            unite(parents, sites[observation - 1], sites[observation])
    for site in range(len(parents)):
        parents[site] = parents[parents[site]]


def first_sites_of_blocks(matrix: Block) -> Array:
    """For each site, the first of those that fragments connect it with."""
    roots = np.arange(matrix.site_count)
    _link_sites(matrix.offsets, matrix.sites, roots)
    return roots


def select_sites(block: Block, wanted: Array) -> Block:
    """The block with only the sites where `wanted` is true, and the fragments that see any."""
    numbers = np.where(wanted, np.cumsum(wanted) - 1, -1).astype(np.int32)
    cells = {name: np.empty_like(getattr(block, name)) for name in ("sites", "scores", "breaks")}
    part = block._replace(offsets=np.zeros_like(block.offsets), **cells)
    offsets = part.offsets[: _copy_wanted(block, numbers, part) + 1]
    cells = {name: values[: offsets[-1]] for name, values in cells.items()}
    return Block(block.genotypes[wanted], block.kinds[wanted], offsets, **cells)


@lean_kernel
def _copy_wanted(block: Block, numbers: Array, part: Block) -> int:
    """Returns the count of fragments."""
    count = size = 0
    for fragment in range(len(block.offsets) - 1):
        hold = 1.0  # a link across dropped observations breaks if an odd number of theirs do
        for cell in range(block.offsets[fragment], block.offsets[fragment + 1]):
            hold *= 1 - 2 * np.float64(block.breaks[cell])
            if numbers[block.sites[cell]] >= 0:
                part.sites[size], part.breaks[size] = numbers[block.sites[cell]], (1 - hold) / 2
                for allele in range(block.scores.shape[1]):
                    part.scores[size, allele] = block.scores[cell, allele]
                hold, size = 1.0, size + 1
        if size > part.offsets[count]:
            count += 1
            part.offsets[count] = size
    return count


def select_fragments(block: Block, wanted: Array) -> Block:
    lengths = np.diff(block.offsets)
    cells = np.repeat(wanted, lengths)
    return part_of(block, slice(0, block.site_count), offsets_of(lengths[wanted]), cells)


def select_columns(matrix: Matrix, wanted: Array) -> Matrix:
    """`select_sites` for a matrix."""
    if wanted.all():
        return matrix
    part = Matrix(select_sites(matrix.block, wanted), matrix.filtered[wanted])
    if matrix.sites is None or matrix.marks is None:
        return part
    return part._replace(
        sites=matrix.sites.compress(wanted), marks=matrix.marks[wanted[matrix.block.sites]]
    )


def components(matrix: Block) -> Iterator[tuple[Array, Block]]:
    """Each connected component of two or more sites, as its sites in `matrix` and as a block.

    They come in the order of their first sites, and fragments keep their order.
    """
    roots = first_sites_of_blocks(matrix)
    by_root = np.argsort(roots, kind="stable")
    sizes = np.bincount(roots, minlength=matrix.site_count)
    site_bounds = offsets_of(sizes)
    numbers = np.empty(matrix.site_count, np.int32)
    numbers[by_root] = np.arange(matrix.site_count) - site_bounds[roots[by_root]]
    genotypes, kinds = matrix.genotypes[by_root], matrix.kinds[by_root]

    owners = roots[matrix.sites[matrix.offsets[:-1]]]
    fragment_bounds = offsets_of(np.bincount(owners, minlength=matrix.site_count))
    offsets, sites, scores, breaks = matrix.offsets, matrix.sites, matrix.scores, matrix.breaks
    if np.any(owners[1:] < owners[:-1]):
        order = np.argsort(owners, kind="stable")
        lengths = np.diff(offsets)[order]
        picks = ranges(offsets[order], lengths)
        offsets, sites = offsets_of(lengths), sites[picks]
        scores, breaks = scores[picks], breaks[picks]
    sites = numbers[sites]

    for root in np.flatnonzero(sizes > 1).tolist():
        columns = slice(site_bounds[root], site_bounds[root + 1])
        rows = offsets[fragment_bounds[root] : fragment_bounds[root + 1] + 1]
        cells = slice(rows[0], rows[-1])
        block = Block(
            genotypes=genotypes[columns],
            kinds=kinds[columns],
            offsets=rows - rows[0],
            sites=sites[cells],
            scores=scores[cells],
            breaks=breaks[cells],
        )
        yield by_root[columns], block


def part_of(block: Block, sites: slice, offsets: Array, cells: Array) -> Block:
    """A range of the sites, with some of their observations as the rows that `offsets` gives."""
    return Block(
        genotypes=block.genotypes[sites],
        kinds=block.kinds[sites],
        offsets=offsets,
        sites=block.sites[cells] - sites.start,
        scores=block.scores[cells],
        breaks=block.breaks[cells],
    )
