"""The best path through a table of scores, one column per row (Viterbi's algorithm)."""

import numpy as np
from numba import njit

from .._arrays import Array


@njit(cache=True, nogil=True)
def _viterbi(scores: Array, step_costs: Array) -> Array:
    rows, columns = scores.shape
    reach = step_costs.size // 2
    came_from = np.zeros((rows, columns), np.int32)
    best, previous = scores[0].copy(), scores[0].copy()
    for row in range(1, rows):
        best, previous = previous, best
        for column in range(columns):
            top, origin = -np.inf, column
            for source in range(max(column - reach, 0), min(column + reach + 1, columns)):
                value = previous[source] - step_costs[column - source + reach]
                if value > top:
                    top, origin = value, source
            best[column], came_from[row, column] = top + scores[row, column], origin
    path = np.zeros(rows, np.int64)
    path[-1] = best.argmax()
    for row in range(rows - 1, 0, -1):
        path[row - 1] = came_from[row, path[row]]
    return path


def best_path(scores: Array, step_costs: Array) -> Array:
    """`step_costs` has an odd length, and its middle entry is the cost of staying."""
    return _viterbi(np.ascontiguousarray(scores, float), np.ascontiguousarray(step_costs, float))
