"""One TIFF file, read a plane at a time."""

import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile

from .._arrays import Array
from .._errors import InputError
from .metadata import Calibration, acquisition_time_s, read_calibration

MAX_PLANE_PIXELS = 2**28
MAX_PLANES = 10**7
_UNLABELLED = "IQ"
_COUNTS = ("images", "frames", "slices", "channels", "SizeT", "SizeZ", "SizeC")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Decoders fail in many ways on a damaged file; to the user they are all one."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path.name} cannot be read as an image ({error}). If it is damaged, copy it again from the microscope; "
            "if it is of another format, save it as a TIFF from Fiji."
        ) from error


def require_sane_size(path: Path, plane_pixels: int, planes: int) -> None:
    if plane_pixels > MAX_PLANE_PIXELS or planes > MAX_PLANES:
        raise InputError(
            f"{path.name} claims {planes} planes of {plane_pixels} pixels, above the limit of {MAX_PLANES} planes of "
            f"{MAX_PLANE_PIXELS}. Its header is probably damaged; copy it again from the microscope."
        )


class TiffStack:
    """`sizes` counts frames (T), positions (R), focal planes (Z), channels (C), rows (Y) and columns (X)."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._others: list[tifffile.TiffFile] = []
        with reading(path):
            self._tiff = tifffile.TiffFile(path)
        try:
            with reading(path):
                self._screen_header()
                self._series = self._image_series()
                self._axes = self._named_axes()
                self._require_whole()
        except InputError:
            self.close()
            raise
        self.sizes = dict.fromkeys("TRZCYX", 1) | self._axes
        self.sizes["R"] *= len(self._series)
        self.sizes["C"] *= self.sizes.pop("S", 1)
        self._plane_axes = [name for name in self._axes if name in "YXS"]
        self._plane_shape = [self._axes[name] for name in self._plane_axes]

    def close(self) -> None:
        for tiff in (self._tiff, *self._others):
            tiff.close()

    def files(self) -> list[Path]:
        """This file, and the others over which its series are spread."""
        with reading(self.path):
            pages = [page for series in self._series if series.is_multifile for page in series.pages if page]
        return sorted({self.path.resolve()} | {Path(page.parent.filehandle.path).resolve() for page in pages})

    def _screen_header(self) -> None:
        """Before tifffile acts on it."""
        for page in self._tiff.pages[:1]:
            first = page.aspage()
            if "<!ENTITY" in first.description:
                raise InputError(
                    f"{self.path.name} defines XML entities, and none are allowed. Save it again from Fiji."
                )
            counts = [re.search(rf'\b{key}="?(\d+)', first.description) for key in _COUNTS]
            claimed = [int(match[1]) if match else 1 for match in counts]
            require_sane_size(
                self.path,
                first.imagelength * first.imagewidth,
                max(claimed[0], math.prod(claimed[1:4]), math.prod(claimed[4:])),
            )

    def _image_series(self) -> list[tifffile.TiffPageSeries]:
        series = self._tiff.series
        if not series:
            raise InputError(f"{self.path.name} holds no image. Copy it again from the microscope.")
        if len({(one.shape, one.axes) for one in series}) > 1:
            raise InputError(
                f"{self.path.name} holds images of different sizes ({', '.join(str(s.shape) for s in series[:4])}). "
                "Save each as a file of its own."
            )
        return series

    def _named_axes(self) -> dict[str, int]:
        first = self._series[0]
        axes = [(name, size) for name, size in zip(first.axes, first.shape, strict=True) if size > 1 or name in "YX"]
        names = [name for name, _ in axes]
        # A file written frame by frame, with no metadata, looks like many series of one image each.
        self._series_are_frames = len(self._series) > 1 and first.kind != "ome" and set(names) <= set("YXS")
        if "T" not in names:
            candidates = [name for name in names if name in _UNLABELLED + "Z"]
            if len(candidates) == 1:
                names[names.index(candidates[0])] = "T"
        if not set(names) <= set("TRZCYXS") or not {"Y", "X"} <= set(names):
            raise InputError(
                f"{self.path.name} has the shape {first.shape} and does not say which axis is time and which is the "
                "channel. Open it in Fiji, use Image > Hyperstacks > Stack to Hyperstack, and save it again."
            )
        named = {name: size for name, (_, size) in zip(names, axes, strict=True)}
        if self._series_are_frames:
            named, self._frame_series, self._series = {"T": len(self._series)} | named, self._series, [first]
        return named

    def _require_whole(self) -> None:
        first, plane = self._series[0], self._axes["Y"] * self._axes["X"]
        require_sane_size(self.path, plane, first.size // plane)
        promised = (self._tiff.imagej_metadata or {}).get("images", 0) if not self._tiff.is_ome else 0
        cut_short = first.dataoffset is not None and first.dataoffset + first.nbytes > self._tiff.filehandle.size
        if cut_short or (first.kind != "mmstack" and first.size < promised * plane) or self._chain_is_broken():
            raise InputError(
                f"{self.path.name} is cut short: it holds fewer images than its header promises. "
                "Copy it again from the microscope."
            )

    def _chain_is_broken(self) -> bool:
        """Whether the last page that could be read points on to one that could not."""
        if self._series[0].kind != "generic" and self._series[0].kind != "uniform":
            return False
        offset, handle = self._tiff.pages.next_page_offset, self._tiff.filehandle
        if offset is None:
            return True
        handle.seek(offset)
        return any(handle.read(self._tiff.tiff.offsetsize))

    def _locate(self, frame: int, channel: int, position: int, z: int) -> tuple[int, int, int]:
        """The series, the page within it, and the sample within that."""
        channel, sample = divmod(channel, self._axes.get("S", 1))
        series, position = divmod(position, self._axes.get("R", 1))
        index, page = {"T": frame, "C": channel, "R": position, "Z": z}, 0
        for name, size in self._axes.items():
            if name in index:
                page = page * size + index[name]
        return series, page, sample

    def plane(self, frame: int, channel: int, position: int, z: int) -> Array:
        number, page, sample = self._locate(frame, channel, position, z)
        series, shape = self._series[number], self._plane_shape
        if self._series_are_frames:
            series, page = self._frame_series[page], 0
        with reading(self.path), self._lock:
            if (start := series.dataoffset) is not None:
                image = np.empty(shape, self._tiff.byteorder + series.dtype.char)
                self._tiff.filehandle.seek(start + page * image.nbytes)
                if self._tiff.filehandle.readinto(image.data) != image.nbytes:  # type: ignore[arg-type]
                    raise OSError(f"it ends within frame {frame}")
                image = image.astype(series.dtype, copy=False)
            else:
                # A page may hold several planes: tifffile stores a last axis of 3 or 4 frames as colours.
                stored, within = divmod(page, max(series.keyframe.size // math.prod(shape), 1))
                source = series.pages[stored]
                if source is None:
                    raise InputError(
                        f"{self.path.name} lacks frame {frame}: the recording was cut short, or one of its files is "
                        "missing. Keep all its files in one folder, or save the complete frames from Fiji."
                    )
                if source.parent.filehandle.closed:  # a further file of the series
                    source.parent.filehandle.open()
                    self._others.append(source.parent)
                image = source.asarray().reshape(-1, *shape)[within]
        return image.take(sample, axis=self._plane_axes.index("S")) if "S" in self._axes else image

    def calibration(self, position: int) -> Calibration:
        located = [self._locate(frame, 0, position, 0) for frame in range(self.sizes["T"])]
        with reading(self.path), self._lock:
            return read_calibration(self._tiff, position, [page for _, page, _ in located], located[0][0])

    def acquisition_time_s(self) -> float | None:
        with reading(self.path):
            return acquisition_time_s(self._tiff)
