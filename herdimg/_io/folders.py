"""Finding image files, and reading a folder that holds one file per frame."""

import json
import re
from contextlib import closing
from pathlib import Path

from .._arrays import Array
from .._errors import InputError
from .metadata import Calibration
from .tiff import TiffStack

TIFF_SUFFIXES = (".tif", ".tiff", ".stk", ".btf")
# Every results folder of ours holds this file.
PROVENANCE = "provenance.json"
# And every simulated experiment this one.
TRUTH = "truth.json"


def natural_order(path: Path) -> list[tuple[int, str]]:
    """Sorts frame_2 before frame_10."""
    return [(int(part), "") if part.isdecimal() else (-1, part.lower()) for part in re.split(r"(\d+)", path.as_posix())]


def image_files(folder: Path, suffixes: tuple[str, ...] = (*TIFF_SUFFIXES, ".nd2")) -> list[Path]:
    """The images in and below `folder`, without hidden files and without our own results."""
    if (folder / PROVENANCE).exists():
        return []
    found = []
    for path in folder.iterdir():
        if path.name.startswith("."):
            continue
        if path.is_dir():
            found += [] if path.is_symlink() else image_files(path, suffixes)
        elif path.suffix.lower() in suffixes:
            found.append(path)
    return sorted(found, key=natural_order)


def is_synthetic(folder: Path) -> bool:
    try:
        return bool(json.loads((folder / TRUTH).read_text("utf-8"))["synthetic"])
    except (OSError, ValueError, KeyError, TypeError):
        return False


class FrameFolder:
    """The same interface as `TiffStack`."""

    def __init__(self, path: Path) -> None:
        self.path, self._files = path, image_files(path, TIFF_SUFFIXES)
        if not self._files:
            raise InputError(f"The folder {path.name} holds no TIFF files. Name a stack, or a folder of frames.")
        with closing(TiffStack(self._files[0])) as first:
            self._each = first.sizes
        if self._each["T"] > 1:
            raise InputError(
                f"The folder {path.name} holds stacks, not one file per frame. Give each stack a row in the sheet."
            )
        self.sizes = self._each | {"T": len(self._files)}

    def close(self) -> None:
        """No file stays open between reads."""

    def files(self) -> list[Path]:
        return self._files

    def plane(self, frame: int, channel: int, position: int, z: int) -> Array:
        with closing(TiffStack(self._files[frame])) as stack:
            if stack.sizes != self._each:
                raise InputError(
                    f"{stack.path.name} differs in size from {self._files[0].name}. "
                    f"Keep only the frames of one movie in {self.path.name}."
                )
            return stack.plane(0, channel, position, z)

    def calibration(self, position: int) -> Calibration:
        times = []
        with closing(TiffStack(self._files[0])) as first:
            found = first.calibration(position)
        for path in self._files:
            with closing(TiffStack(path)) as stack:
                times.append(stack.acquisition_time_s())
        found.offer_times(times, "acquisition times of the files")
        return found
