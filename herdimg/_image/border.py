"""The border of zeros that registering a stack leaves. Its edge would outshine any filament."""

import numpy as np

from .._arrays import Array, Frames, Mapped

SAMPLED_FRAMES = 24


def valid_box(frames: Frames) -> Array:
    """The first pixel and one past the last, as (y, x), of the rectangle that holds image throughout."""
    chosen = np.unique(np.linspace(0, len(frames) - 1, SAMPLED_FRAMES).astype(int))
    empty = np.zeros(frames[0].shape, bool)
    for frame in chosen:
        empty |= frames[int(frame)] == 0
    box = np.array([(0, 0), empty.shape])
    rows, columns = box[1]
    if empty[rows // 3 : -rows // 3, columns // 3 : -columns // 3].any():  # zero is an ordinary value here
        return box
    while True:
        inner = empty[box[0, 0] : box[1, 0], box[0, 1] : box[1, 1]]
        shares = np.array([[inner[0].mean(), inner[:, 0].mean()], [inner[-1].mean(), inner[:, -1].mean()]])
        if shares.max() < 0.02:
            # Interpolation has mixed zeros into the next pixel too.
            return box + np.array([box[0] > 0, -1 * (box[1] < empty.shape)])
        side, axis = np.unravel_index(shares.argmax(), shares.shape)
        box[side, axis] += -1 if side else 1


def mirrored(frames: Frames, box: Array) -> Frames:
    """Frames of the same size, in which what lies outside the box mirrors what lies inside."""
    inner, widths = tuple(map(slice, *box)), np.column_stack([box[0], frames[0].shape - box[1]])
    return Mapped(frames, lambda image: np.pad(image[inner], widths, mode="symmetric"))
