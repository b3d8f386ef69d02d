"""How much an image looks like a line of each direction at each pixel, in units of its own noise."""

import numpy as np
from scipy import fft

from .._arrays import Array, robust_sd

# A filter needs some width before the true one is measured: that of a high-aperture objective in visible light.
TYPICAL_SIGMA_UM = 0.13
ANGLES = 12
ELONGATION = 2.5


def first_sigma_px(pixel_size_um: float) -> float:
    return max(TYPICAL_SIGMA_UM / pixel_size_um, 1.0)


def ridge_scores(image: Array, sigma_px: float, angles: int = ANGLES) -> Array:
    """(angle, y, x). Angle k is the direction (sin, cos)(kπ/angles) in (y, x)."""
    pad = int(4 * ELONGATION * sigma_px) + 1
    shape = [fft.next_fast_len(n + 2 * pad, real=True) for n in image.shape]
    widths = [(pad, total - n - pad) for total, n in zip(shape, image.shape, strict=True)]
    spectrum = fft.rfft2(np.pad((image - image.mean()).astype(np.float32), widths, mode="symmetric"))
    ky = (2 * np.pi * sigma_px * fft.fftfreq(shape[0])[:, None]).astype(np.float32)
    kx = (2 * np.pi * sigma_px * fft.rfftfreq(shape[1])).astype(np.float32)
    scores = np.empty((angles, *image.shape), np.float32)
    for score, angle in zip(scores, np.arange(angles) * np.pi / angles, strict=True):
        sin, cos = np.float32(np.sin(angle)), np.float32(np.cos(angle))
        along, across = (ky * sin + kx * cos) ** 2, (ky * cos - kx * sin) ** 2
        gain = across * np.exp(-0.5 * np.minimum(across + ELONGATION**2 * along, 60))
        score[:] = fft.irfft2(spectrum * gain, shape)[pad : pad + image.shape[0], pad : pad + image.shape[1]]
    # Each direction has its own noise, so that fringes, which fill one direction, count as noise.
    floor = 1e-3 * float(np.abs(scores).max()) or 1.0
    for score in scores:
        score /= max(robust_sd(score[::2, ::2]), floor)
    return scores


def line_scores(scores: Array) -> Array:
    """`scores` less the response at right angles, which a round speck gives as strongly."""
    return scores - np.abs(np.roll(scores, len(scores) // 2, axis=0))


def line_strength(image: Array, sigma_px: float) -> tuple[float, float]:
    """The evidence for bright lines and for dark ones. The cube lets a line outweigh its two side lobes."""
    scores = ridge_scores(image, sigma_px, angles=6)
    bright, dark = (float(np.mean(line_scores(sign * scores).max(axis=0).clip(0) ** 3)) for sign in (1, -1))
    return bright, dark
