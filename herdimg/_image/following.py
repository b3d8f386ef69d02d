"""Following ridges from their strongest points. A stiff heading carries the walk through crossings."""

import numpy as np
from scipy import ndimage
from skimage.feature import peak_local_max

from .._arrays import Array
from .._progress import counted
from .ridges import line_scores

# In standard deviations of the noise.
SEED_SCORE, FOLLOW_SCORE = 5.5, 2.5
# A walk also ends where the ridge falls to this fraction of its usual height.
FADED = 0.12
# In filament widths (sigmas).
STEP, HEADING_BASE, LONGEST_GAP, LONGEST_SHARED = 1.5, 12, 5, 14
MAX_SEEDS = 20_000


class _Walker:
    def __init__(self, scores: Array, sigma_px: float) -> None:
        self.scores, self.sigma = scores, sigma_px
        self.taken = np.zeros(scores.shape[1:], bool)
        self.sidesteps = np.linspace(-0.75, 0.75, 7) * sigma_px

    def _score(self, points: Array, heading: Array) -> Array:
        angles = len(self.scores)
        lower, share = divmod(np.arctan2(*heading) % np.pi / np.pi * angles, 1)
        near, far = (
            ndimage.map_coordinates(self.scores[int(k) % angles], points.T, order=1, mode="nearest")
            for k in (lower, lower + 1)
        )
        return near * (1 - share) + far * share

    def walk(self, path: list[Array], heights: list[float], heading: Array) -> None:
        """Extend `path` and `heights` from their last entries."""
        base, gap, shared = round(HEADING_BASE / STEP), 0, 0
        while gap * STEP < LONGEST_GAP and len(path) < 4 * sum(self.taken.shape):
            if len(path) > base // 2:
                heading = path[-1] - path[-min(base, len(path))]
                heading = heading / np.linalg.norm(heading)
            ahead = path[-1] + heading * STEP * self.sigma
            if (ahead < 0).any() or (ahead > np.subtract(self.taken.shape, 1)).any():
                break
            options = ahead + np.outer(self.sidesteps, [heading[1], -heading[0]])
            scores = self._score(options, heading)
            faded = scores.max() < max(FOLLOW_SCORE, FADED * float(np.median(heights)))
            gap = gap + 1 if faded else 0
            shared = shared + 1 if self.taken[tuple(np.rint(ahead).astype(int))] else 0
            path.append(ahead if faded else (ahead + options[scores.argmax()]) / 2)
            heights.append(float(scores.max()))
            if shared * STEP > LONGEST_SHARED:
                gap = shared
                break
        del path[len(path) - gap :], heights[len(heights) - gap :]


def _stamp(mask: Array, points: Array, radius: float) -> None:
    reach = np.arange(-int(radius) - 1, int(radius) + 2)
    disc = np.array([(y, x) for y in reach for x in reach if np.hypot(y, x) <= radius])
    pixels = (np.rint(points).astype(int)[:, None] + disc).reshape(-1, 2).clip(0, np.subtract(mask.shape, 1))
    mask[tuple(pixels.T)] = True


def near(shape: tuple[int, ...], lines: list[Array], radius: float) -> Array:
    """The pixels within `radius` of any point of `lines`."""
    mask = np.zeros(shape, bool)
    for line in lines:
        _stamp(mask, line, radius)
    return mask


def follow_ridges(scores: Array, sigma_px: float, shortest_px: float) -> list[tuple[Array, Array]]:
    """The points and the heights of each ridge, the strongest first. Short ones do not bar the way of others."""
    lines = line_scores(scores)
    strength, direction = lines.max(axis=0), lines.argmax(axis=0) * np.pi / len(scores)
    walker, visited, ridges = _Walker(scores, sigma_px), np.zeros(strength.shape, bool), []
    seeds = peak_local_max(strength, min_distance=1, threshold_abs=SEED_SCORE, exclude_border=2)
    for y, x in counted(seeds[:MAX_SEEDS], "Finding the filaments"):
        if visited[y, x]:
            continue
        heading = np.array([np.sin(direction[y, x]), np.cos(direction[y, x])])
        path, heights = [np.array([y, x], float)], [float(strength[y, x])]
        for sign in (1, -1):
            walker.walk(path, heights, sign * heading)
            path.reverse()
            heights.reverse()
        points = np.array(path)
        _stamp(visited, points, 2.5 * sigma_px)
        if len(path) * STEP * sigma_px >= shortest_px:
            _stamp(walker.taken, points, 1.5 * sigma_px)
        ridges.append((points, np.array(heights)))
    return ridges
