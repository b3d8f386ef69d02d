"""Which columns of a kymograph the filament covers in each row, to the nearest pixel."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from .._arrays import Array, median, noise_over_time, quantile, runs
from .._errors import NotMeasurable
from .._filters import gaussian, median_along_rows, median_of_seven, running_mean
from .._kernels import kernel
from .paths import best_path

# What never changes may be a seed, but may as well be dirt or a neighbour, so it counts for less.
DOUBTFUL = 0.25
# What has dimmed but is still bright may be a neighbour that the end left behind, but is more often drifting speckle.
AMBIGUOUS = 0.06
# Above this contrast-to-noise ratio a pixel is limited by speckle and dirt, not by noise.
TRUSTED_SNR = 4.0
# Below this ratio, per pixel of the kymograph, an end cannot be placed to within a few pixels.
MIN_SNR = 1.1
# The same over all the covered pixels. In a short movie, a patch of noise can pass the limit above.
MIN_TOTAL_SNR = 12.0
BRIGHT_END = 2.0
FARTHEST_STEP_PX = 48
_TAIL, _TAIL_Z = 0.05, 1.64


@dataclass(frozen=True)
class Coverage:
    """The filament covers the columns from `left` up to but excluding `right`.

    `image` is the kymograph without flicker and bleaching; in it the lattice stands `contrast` above the glass.
    """

    image: Array
    left: Array
    right: Array
    contrast: float
    noise: float

    def inside(self, margin: float = 0) -> Array:
        columns = np.arange(self.image.shape[1])
        return (columns >= self.left[:, None] + margin) & (columns < self.right[:, None] - margin)


def find_coverage(kymograph: Array, sigma_px: float, end_spot: bool) -> Coverage:
    found = _cover(without_flicker(kymograph), sigma_px, end_spot)
    for _ in range(2):
        found = _cover(_with_level_rows(found, sigma_px), sigma_px, end_spot)
    if found.contrast < MIN_SNR * found.noise:
        raise NotMeasurable(
            f"too faint to trace: its contrast is {found.contrast / found.noise:.1f} times the noise, and "
            f"{MIN_SNR} is needed. Use more light or a longer exposure"
        )
    if found.contrast * np.sqrt(found.inside().sum()) < MIN_TOTAL_SNR * found.noise:
        raise NotMeasurable("no filament stands out from the noise")
    return found


def separate_filaments(kymograph: Array, sigma_px: float) -> list[slice]:
    """The columns divided at wide stretches that are never covered, such as an unlabelled seed."""
    _, smooth, wobble = _smoothed(without_flicker(kymograph), sigma_px)
    above_glass = smooth - np.quantile(np.quantile(smooth, _TAIL, axis=0) + _TAIL_Z * wobble, 0.15)
    ever = above_glass.max(axis=0) - 3 * wobble > 0.3 * _lattice_contrast(above_glass, wobble, sigma_px)
    walls = [(a + b) // 2 for a, b in runs(~ever) if b - a >= 5 * sigma_px and a > 0 and b < ever.size]
    return [slice(a, b) for a, b in pairwise([0, *walls, ever.size]) if b - a >= 8]


def without_flicker(kymograph: Array) -> Array:
    return kymograph - quantile(kymograph - median_of_seven(kymograph, 0, "reflect"), 0.5, 1)[:, None]


def _smoothed(image: Array, sigma_px: float) -> tuple[float, Array, float]:
    """The noise of the image, a smoothed copy, and the noise of that."""
    noise = max(noise_over_time(image), 1e-3 * float(np.ptp(image)))
    smooth = gaussian(running_mean(image, 5, (0,)), 0.7 * sigma_px, (1,))
    lag = min(5, len(image) - 1)
    return noise, smooth, max(noise_over_time(smooth, lag), 0.1 * noise)


def _cover(image: Array, sigma_px: float, end_spot: bool) -> Coverage:
    noise, smooth, wobble = _smoothed(image, sigma_px)
    low, middle, high = quantile(smooth, [_TAIL, 0.5, 1 - _TAIL], 0)
    low, high = low + _TAIL_Z * wobble, high - _TAIL_Z * wobble
    glass = float(np.quantile(low, 0.15))
    contrast = _lattice_contrast(smooth - glass, wobble, sigma_px)
    # A seed may be far brighter than the extension, and it is the extension that shrinks.
    emptied = (high - low > np.maximum(4 * wobble, 0.15 * contrast)) & (low - glass < 0.3 * (high - glass))
    emptied = ndimage.binary_opening(emptied, np.ones(round(8 * sigma_px)))
    if emptied.any():
        contrast = min(contrast, float(np.median((high - low)[emptied])))

    changing = high - low > max(0.4 * contrast, 2 * wobble)
    halfway = glass + contrast / 2
    threshold = np.where(
        changing,
        low + np.minimum(high - low, contrast) / 2,
        np.maximum(halfway, middle - contrast / 2),
    )
    limit = max(0.5, 2 * noise / contrast)
    # A bright end may be all there is to see of a sparsely decorated filament.
    evidence = np.clip(
        (image - threshold) / contrast,
        -limit,
        np.where(changing & end_spot, max(limit, BRIGHT_END), limit).astype(np.float32),
    )
    height = (smooth - glass) / contrast
    bare = np.clip((0.6 - height) / 0.45, 0, 1)
    evidence *= np.where(smooth > threshold, np.where(changing, 1, DOUBTFUL).astype(np.float32), bare)
    evidence += AMBIGUOUS * np.clip(height - 0.5, 0, 0.5)
    evidence *= min(contrast / noise, TRUSTED_SNR) ** 2 / max(1, sigma_px / 1.2)
    left, right = _both_ends(evidence, sigma_px)
    return Coverage(image, left, right, contrast, noise)


def _lattice_contrast(above_glass: Array, wobble: float, sigma_px: float) -> float:
    """The typical height of what stands out. A median along the row first removes spots, such as a bright end."""
    values = median_along_rows(above_glass[:: max(1, len(above_glass) // 200)], 2 * round(4 * sigma_px) + 1)
    clear = values[values > 3 * wobble]
    if clear.size < max(0.01 * values.size, 10 * sigma_px) or wobble == 0:
        raise NotMeasurable("no filament stands out from the noise")
    threshold = 0.3 * np.quantile(clear, 0.75)
    for _ in range(8):
        threshold = median(values[values > max(threshold, 2 * wobble)]) / 2
    return float(2 * threshold)


@kernel
def _votes(evidence: Array) -> Array:
    """Each row votes for its best stretch, by the root of the evidence in it."""
    votes = np.zeros(evidence.shape[1] + 1)
    for row in range(len(evidence)):
        gain, start, best, best_start, best_stop = 0.0, 0, 0.0, 0, 0
        for column in range(evidence.shape[1]):
            gain += evidence[row, column]
            if gain < 0:
                gain, start = 0.0, column + 1
            elif gain > best:
                best, best_start, best_stop = gain, start, column + 1
        for column in range(best_start, best_stop):
            votes[column] += np.sqrt(best)
    return votes


def _anchor(evidence: Array) -> int:
    """The column that the filament covers most surely."""
    votes = _votes(running_mean(evidence, 5, (0,)))
    peaks, _ = ndimage.label(votes >= 0.98 * votes.max())
    return int(min(np.flatnonzero(peaks == peaks[votes.argmax()]).mean(), evidence.shape[1] - 1))


@kernel
def _edge_scores(evidence: Array, limit: Array) -> Array:
    """The evidence between the limit and each edge. An edge short of the limit is penalised."""
    scores = np.empty((len(evidence), evidence.shape[1] + 1))
    for row in range(len(evidence)):
        total = 0.0
        for edge in range(scores.shape[1]):
            if edge > limit[row]:
                total += evidence[row, edge - 1]
            scores[row, edge] = total - 10 * max(limit[row] - edge, 0)
    return scores


def _right_end(evidence: Array, limit: Array, sigma_px: float) -> Array:
    """The first uncovered column, at or beyond `limit`."""
    scores = _edge_scores(np.ascontiguousarray(evidence, np.float32), limit.astype(np.int64))
    steps = np.arange(-FARTHEST_STEP_PX, FARTHEST_STEP_PX + 1) / max(1, sigma_px / 1.2)
    # Filaments grow far more slowly than they shrink, so a leap outward is more likely something drifting past.
    return best_path(scores, np.abs(steps) + np.where(steps > 0, 0.5, 0.05) * steps**2)


def _left_end(evidence: Array, limit: Array, sigma_px: float) -> Array:
    width = evidence.shape[1]
    return width - _right_end(evidence[:, ::-1], width - limit, sigma_px)


def _both_ends(evidence: Array, sigma_px: float) -> tuple[Array, Array]:
    anchor = np.full(len(evidence), _anchor(evidence))
    left, right = _left_end(evidence, anchor, sigma_px), _right_end(evidence, anchor, sigma_px)
    # An end may shrink past the anchor, down to an unlabelled seed. The other end then stays where it was last seen.
    present = ndimage.minimum_filter1d((right > anchor) & (left < anchor), 5)
    if not present.any():
        return left, right
    rows = np.arange(len(evidence))

    def held(path: Array) -> Array:
        return np.rint(np.interp(rows, rows[present], path[present])).astype(int)

    if right[present].std() >= left[present].std():
        right = _right_end(evidence, held(left), sigma_px)
        left = _left_end(evidence, right, sigma_px)
    else:
        left = _left_end(evidence, held(right), sigma_px)
        right = _right_end(evidence, left, sigma_px)
    return left, right


def _row_level(values: Array, mask: Array, default: float) -> Array:
    """The median of each row under `mask`, smoothed over time and carried across rows that have too little."""
    rows = np.flatnonzero(mask.sum(axis=1) >= 3)
    if rows.size < 5:
        return np.full(len(values), default, np.float32)
    ordered, counts = np.sort(np.where(mask, values, np.inf)), mask.sum(axis=1)[rows]
    level = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    window = max(5, len(values) // 10) | 1
    level = ndimage.uniform_filter1d(ndimage.median_filter(level, window, mode="mirror"), window, mode="nearest")
    return np.interp(np.arange(len(values)), rows, level).astype(np.float32)


def _with_level_rows(found: Coverage, sigma_px: float) -> Array:
    """The image with each row scaled to the same lattice."""
    image, lattice, glass = found.image, found.inside(2 * sigma_px), ~found.inside(-3 * sigma_px)
    if not glass.any() or not lattice.any():
        return image

    def by_column(values: Array, mask: Array) -> Array:
        return (values * mask).sum(axis=0) / np.maximum(mask.sum(axis=0, dtype=np.float32), 1)

    # Each column is compared with itself, since the set of covered columns changes as the ends move.
    image = image - _row_level(image - by_column(image, glass), glass, 0)[:, None]
    base = median(image[glass])
    usual = by_column(image - base, lattice)
    gain = _row_level(
        (image - base) / np.maximum(usual, 0.2 * found.contrast), lattice & (usual > 0.2 * found.contrast), 1
    )
    return (image - base) / np.clip(gain, 0.25, 4)[:, None]
