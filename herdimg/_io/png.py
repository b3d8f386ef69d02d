"""A PNG picture, such as an archived kymograph. The same interface as `TiffStack`."""

from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from .._arrays import Array
from .metadata import Calibration
from .tiff import reading, require_sane_size


class PngImage:
    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path), Image.open(path) as header:
            require_sane_size(path, header.height * header.width, 1)
            # Pillow would cut 16-bit colour down to 8.
            pixels = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
        colours = pixels[..., : 3 if pixels.shape[2] > 2 else 1]  # without transparency
        self._pixels = colours[..., :1] if (colours == colours[..., :1]).all() else colours
        self.sizes = dict.fromkeys("TRZ", 1) | dict(zip("YXC", self._pixels.shape, strict=True))

    def close(self) -> None:
        """The file is read whole."""

    def files(self) -> list[Path]:
        return [self.path]

    def plane(self, frame: int, channel: int, position: int, z: int) -> Array:
        return self._pixels[..., channel]

    def calibration(self, position: int) -> Calibration:
        """A PNG's resolution is for printing."""
        return Calibration()
