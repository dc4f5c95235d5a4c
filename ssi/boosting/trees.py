"""The compiled loops that grow one tree and send rows down it.

A tree is three arrays with an entry for each node. `column` is what the node splits on, and `right`
has a bit for each bin that goes right. `child` is the left child, which the right one follows; it
is 0 for a leaf. A node comes before its children.

The loops share one file because Numba's cache notices a change only in a function's own file.
"""

from typing import NamedTuple

import numpy as np

from ssi.numerics.compiling import compiled

_LEVEL_PRIOR_ROWS = 10.0
# Sorting levels by their mean finds a gain even in noise: about this many variances per level.
_CHANCE_GAIN = 0.3


class SplitSearch(NamedTuple):
    """The columns that a tree may split on, and its limits. Rows are counted by their weight."""

    columns: np.ndarray
    starts: np.ndarray  # where each of those columns' bins begin in a histogram, and the end
    is_category: np.ndarray
    fewest_rows: float
    prior_rows: float
    noise: float  # the variance of a row's residual


@compiled
def grow(
    binned: np.ndarray,
    sums: np.ndarray,
    rows: np.ndarray,
    search: SplitSearch,
    histograms: np.ndarray,
    column: np.ndarray,
    right: np.ndarray,
    child: np.ndarray,
    leaf_of: np.ndarray,
) -> int:
    """Split the leaf that gains most, until the arrays are full. Return the number of nodes.

    `sums` (n, 1 + k) has each row's weight and weighted residuals. `histograms` (leaves, bins,
    1 + k) is a workspace. The tree and `leaf_of` each of `rows` are written in place.
    """
    spare = np.empty(len(rows), np.uint32)
    first, last = np.empty(len(child), np.int64), np.empty(len(child), np.int64)
    slot, gain = np.empty(len(child), np.int64), np.empty(len(child))
    work = np.empty((4, max(256, sums.shape[1])))
    first[0], last[0], slot[0], n_nodes = 0, len(rows), 0, 1
    _fill_histogram(binned, sums, rows, search, histograms[0])
    gain[0], column[0] = _best_split(histograms[0], search, right[0], work)
    while n_nodes < len(child):
        node = 0
        for other in range(n_nodes):
            if gain[other] > gain[node]:
                node = other
        if not gain[node] > 0:
            break
        inside = rows[first[node] : last[node]]
        middle = first[node] + _partition(binned, inside, spare, column[node], right[node])
        child[node], gain[node] = n_nodes, 0.0
        first[n_nodes], last[n_nodes] = first[node], middle
        first[n_nodes + 1], last[n_nodes + 1] = middle, last[node]
        # Only the smaller child's histogram is built. The larger's is the parent's minus that.
        small = n_nodes + (2 * middle > first[node] + last[node])
        large = 2 * n_nodes + 1 - small
        slot[small], slot[large] = (n_nodes + 1) // 2, slot[node]
        inside = rows[first[small] : last[small]]
        _fill_histogram(binned, sums, inside, search, histograms[slot[small]])
        part, whole = histograms[slot[small]].reshape(-1), histograms[slot[large]].reshape(-1)
        for entry in range(len(whole)):
            whole[entry] -= part[entry]
        for new in range(n_nodes, n_nodes + 2):
            gain[new], column[new] = _best_split(histograms[slot[new]], search, right[new], work)
        n_nodes += 2
    for node in range(n_nodes):
        if not child[node]:
            for row in rows[first[node] : last[node]]:
                leaf_of[row] = node
    return n_nodes


@compiled
def node_values(
    leaf_of: np.ndarray,
    rows: np.ndarray,
    gradients: np.ndarray,
    hessians: np.ndarray,
    child: np.ndarray,
    penalty: float,
) -> np.ndarray:
    """Return the Newton step (nodes, k) of each node, shrunk to its parent's by `penalty`."""
    width = gradients.shape[1]
    values, weights = np.zeros((len(child), width)), np.zeros((len(child), width))
    for row in rows:
        for k in range(width):
            values[leaf_of[row], k] += gradients[row, k]
            weights[leaf_of[row], k] += hessians[row, k]
    for k in range(width):
        for node in range(len(child) - 1, -1, -1):
            if child[node]:
                values[node, k] = values[child[node], k] + values[child[node] + 1, k]
                weights[node, k] = weights[child[node], k] + weights[child[node] + 1, k]
        values[0, k] /= weights[0, k] + penalty
        for node in range(len(child)):
            if child[node]:
                for new in range(child[node], child[node] + 2):
                    values[new, k] += penalty * values[node, k]
                    values[new, k] /= weights[new, k] + penalty
    return values


@compiled
def add_trees(
    binned: np.ndarray,
    roots: np.ndarray,
    column: np.ndarray,
    right: np.ndarray,
    child: np.ndarray,
    values: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Add to `scores` (n, k) the predictions of the concatenated trees that start at `roots`."""
    rows, spare = np.empty(len(binned), np.uint32), np.empty(len(binned), np.uint32)
    first, last = np.empty(len(child), np.int64), np.empty(len(child), np.int64)
    for tree in range(len(roots) - 1):
        root = roots[tree]
        for row in range(len(rows)):
            rows[row] = row
        first[root], last[root] = 0, len(rows)
        for node in range(root, roots[tree + 1]):
            inside = rows[first[node] : last[node]]
            if child[node]:
                left = root + child[node]
                middle = first[node] + _partition(binned, inside, spare, column[node], right[node])
                first[left], last[left] = first[node], middle
                first[left + 1], last[left + 1] = middle, last[node]
            else:
                for k in range(scores.shape[1]):
                    for row in inside:
                        scores[row, k] += values[node, k]


@compiled
def _partition(
    binned: np.ndarray, rows: np.ndarray, spare: np.ndarray, column: int, right: np.ndarray
) -> int:
    """Move the `rows` that go left to the front, in their order, and return their number."""
    n_left = n_right = 0
    for row in rows:
        cell = binned[row, np.uint32(column)]
        goes_right = right[cell >> 3] >> (cell & 7) & 1
        # Writing to both sides spares the processor a branch that it cannot predict.
        rows[np.uint32(n_left)] = spare[np.uint32(n_right)] = row
        n_left += 1 - goes_right
        n_right += goes_right
    for position in range(n_right):
        rows[np.uint32(n_left + position)] = spare[position]
    return n_left


@compiled
def _fill_histogram(
    binned: np.ndarray,
    sums: np.ndarray,
    rows: np.ndarray,
    search: SplitSearch,
    histogram: np.ndarray,
) -> None:
    # Unsigned positions need no check for a negative index.
    flat, width = histogram.reshape(-1), sums.shape[1]
    columns, starts = search.columns, search.starts
    for entry in range(len(flat)):
        flat[entry] = 0.0
    if width == 2:  # the usual case, unrolled
        for row in rows:
            weight, residual = sums[row, 0], sums[row, 1]
            for j in range(len(columns)):
                position = np.uint64(2) * (starts[j] + binned[row, columns[j]])
                flat[position] += weight
                flat[position + np.uint64(1)] += residual
        return
    for row in rows:
        for j in range(len(columns)):
            position = starts[j] + binned[row, columns[j]]
            for k in range(width):
                histogram[position, k] += sums[row, k]


@compiled
def _best_split(
    histogram: np.ndarray, search: SplitSearch, right: np.ndarray, work: np.ndarray
) -> tuple[float, int]:
    """Return the largest gain and its column, and write the bins that go `right`."""
    total, left, order, keys = work[0], work[1], work[2], work[3]
    width, best, chosen = histogram.shape[1], 0.0, 0
    for k in range(width):
        total[k] = 0.0
        for position in range(search.starts[1]):
            total[k] += histogram[position, k]
    if total[0] < 2 * search.fewest_rows:
        return best, chosen
    for j in range(len(search.columns)):
        bins = histogram[search.starts[j] : search.starts[j + 1]]
        has_gaps, chance = bins[0, 0] > 1e-6, 0.0
        if search.is_category[j]:
            seen = _sort_levels(bins, total, order, keys)
            chance = _CHANCE_GAIN * search.noise * max(seen - 2, 0)
        for gaps_last in range(1 + (has_gaps and not search.is_category[j])):
            if not search.is_category[j]:
                for position in range(len(bins)):
                    order[position] = position + gaps_last
                order[len(bins) - 1] *= 1 - gaps_last
            gain, cut, left_weight = _best_cut(bins, order, total, left, search)
            if gain - chance > best:
                best, chosen = gain - chance, int(search.columns[j])
                for byte in range(len(right)):
                    right[byte] = 0
                for position in range(cut + 1, len(bins)):
                    right[int(order[position]) >> 3] |= 1 << (int(order[position]) & 7)
                if not has_gaps:  # a new row's gap follows the majority
                    right[0] = right[0] & 254 | (2 * left_weight < total[0])
    return best, chosen


@compiled
def _best_cut(
    bins: np.ndarray, order: np.ndarray, total: np.ndarray, left: np.ndarray, search: SplitSearch
) -> tuple[float, int, float]:
    """Return the best cut of the bins in this `order`.

    The result is its gain, the last position on its left, and the weight on its left.
    """
    best, cut, left_weight = 0.0, 0, 0.0
    width, whole, prior = bins.shape[1], total[0], search.prior_rows
    weight, residual, mean = 0.0, 0.0, total[1] / whole
    for k in range(width):
        left[k] = 0.0
    for position in range(len(bins) - 1):
        code = np.uint32(order[position])
        weight += bins[code, 0]
        residual += bins[code, 1]
        squares = (residual - weight * mean) ** 2
        for k in range(2, width):
            left[k] += bins[code, k]
            squares += (left[k] - weight * total[k] / whole) ** 2
        if whole - weight < search.fewest_rows:
            break
        divisor = (weight + prior) * (whole - weight + prior)
        if squares > best * divisor and weight >= search.fewest_rows:
            # The margin keeps rounding from choosing among the empty bins that follow.
            best, cut, left_weight = (1 + 1e-9) * squares / divisor, position, weight
    return best * (whole + 2 * prior), cut, left_weight


@compiled
def _sort_levels(bins: np.ndarray, total: np.ndarray, order: np.ndarray, keys: np.ndarray) -> int:
    """Sort the levels into `order`, and return how many have rows.

    They are sorted by their mean of the output in which they differ most.
    """
    widest, output, seen = -1.0, 1, 0
    for k in range(1, bins.shape[1]):
        spread, mean = 0.0, total[k] / total[0]
        for level in range(len(bins)):
            excess = bins[level, k] - bins[level, 0] * mean
            spread += excess**2 / (bins[level, 0] + _LEVEL_PRIOR_ROWS)
        if spread > widest:
            widest, output = spread, k
    for level in range(len(bins)):
        key, position = 0.0, level
        if bins[level, 0] > 1e-6:
            excess = bins[level, output] - bins[level, 0] * total[output] / total[0]
            key, seen = excess / (bins[level, 0] + _LEVEL_PRIOR_ROWS), seen + 1
        while position and keys[position - 1] > key:
            keys[position], order[position] = keys[position - 1], order[position - 1]
            position -= 1
        keys[position], order[position] = key, level
    return seen
