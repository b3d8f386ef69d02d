"""Files for what exists only in memory, since every analysis starts from a file that the command can read too."""

import atexit
import shutil
import tempfile
from collections.abc import Iterable
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .._errors import InputError
from .._io.writing import file_stem, imagej_options
from .._progress import counted

MOST_CHANNELS = 4
_PREFIX = "herdimg-scratch-"


def _new_folder(name: str) -> Path:
    root = Path(tempfile.mkdtemp(prefix=_PREFIX)).resolve()
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    (root / name).mkdir()
    return root / name


def is_scratch(path: Path) -> bool:
    return any(part.startswith(_PREFIX) for part in path.parts)


def scratch_copy(files: Iterable[Traversable], name: str) -> Path:
    folder = _new_folder(name)
    for file in (file for file in files if file.is_file() and not file.name.startswith("_")):
        (folder / file.name).write_bytes(file.read_bytes())
    return folder


def as_file(name: str, images: Any, pixel_size_um: float | None, frame_interval_s: float | None) -> Path:
    """`images` is (y, x), (time, y, x), or has an axis of channels before or after time. It is read plane by plane."""
    shape = tuple(images.shape)
    if not 2 <= len(shape) <= 4 or (len(shape) == 4 and not min(shape[:2]) <= MOST_CHANNELS < max(shape[:2])):
        raise InputError(
            f"The layer {name} has the shape {shape}. herdimg needs (time, y, x), with at most one more axis, of up "
            f"to {MOST_CHANNELS} channels. Split the stack, or open its file from the dock."
        )
    channels_first = len(shape) == 4 and shape[0] < shape[1]
    leading = shape[1::-1] if channels_first else shape[:-2]
    dtype = images.dtype if images.dtype in (np.uint8, np.uint16) else np.dtype(np.float32)
    planes = (
        np.asarray(images[index[::-1] if channels_first else index], dtype)
        for index in counted(list(np.ndindex(leading)), "Copying the layer")
    )
    stem = file_stem(name).rpartition("_")[0] or "layer"
    path = _new_folder(stem) / f"{stem}.tif"
    options = imagej_options(len(shape), pixel_size_um, frame_interval_s)
    tifffile.imwrite(path, planes, shape=(*leading, *shape[-2:]), dtype=dtype, **options)
    return path
