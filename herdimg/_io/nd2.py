"""Nikon ND2 files, through the optional `nd2` library. The same interface as `TiffStack`."""

import threading
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._errors import InputError
from .metadata import Calibration
from .tiff import reading


class Nd2Stack:
    def __init__(self, path: Path) -> None:
        try:
            import nd2
        except ImportError:
            raise InputError(f'{path.name} needs the nd2 extra: pip install ".[nd2]" in herdimg\'s folder.') from None
        self.path, self._lock = path, threading.Lock()
        with reading(path):
            self._file = nd2.ND2File(path)
            sizes = dict(self._file.sizes)
        self._loops = {name: size for name, size in sizes.items() if name not in "CYXS"}
        if "T" not in sizes and "Z" in sizes:
            self._loops = {"T" if name == "Z" else name: size for name, size in self._loops.items()}
        if set(self._loops) - set("TPZ") or "S" in sizes:
            self.close()
            raise InputError(f"{path.name} has the axes {', '.join(sizes)}. Save the part to analyse as a TIFF.")
        self.sizes = {ours: self._loops.get(theirs, 1) for ours, theirs in zip("TRZ", "TPZ", strict=True)}
        self.sizes |= {name: sizes.get(name, 1) for name in "CYX"}

    def close(self) -> None:
        self._file.close()

    def files(self) -> list[Path]:
        return [self.path]

    def _index(self, frame: int, position: int, z: int) -> int:
        wanted = {"T": frame, "P": position, "Z": z}
        return (
            int(np.ravel_multi_index([wanted[name] for name in self._loops], list(self._loops.values())))
            if self._loops
            else 0
        )

    def plane(self, frame: int, channel: int, position: int, z: int) -> Array:
        with reading(self.path), self._lock:
            image = self._file.read_frame(self._index(frame, position, z))
            # A copy, since the frame is a view of the open file.
            return np.array(image.reshape(-1, self.sizes["Y"], self.sizes["X"])[channel])

    def calibration(self, position: int) -> Calibration:
        found, source = Calibration(), "ND2 metadata"
        with reading(self.path), self._lock:
            voxel = self._file.voxel_size()  # 1 where there is none, which counts as a placeholder
            found.offer("pixel_size_um", voxel.x, source)
            found.offer("pixel_height_um", voxel.y, source)
            frames = [self._file.frame_metadata(self._index(t, position, 0)) for t in range(self.sizes["T"])]
            # The nominal period is often 0, so only the frames' own times are used.
            times = [None if isinstance(f, dict) else f.channels[0].time.relativeTimeMs / 1000 for f in frames]
        found.offer_times(times, "ND2 frame times")
        return found
