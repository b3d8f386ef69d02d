"""The calibration that a TIFF file states about itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

import numpy as np
import tifffile
from defusedxml import ElementTree

from .._arrays import Array
from . import units

# Print resolutions give far larger pixels (300 dpi is 85 µm), and no objective does.
LARGEST_PIXEL_UM = 20.0
_CENTIMETRE = 3


@dataclass
class Calibration:
    """None stands for unknown. `sources` says where each known value came from."""

    pixel_size_um: float | None = None
    pixel_height_um: float | None = None
    frame_interval_s: float | None = None
    exposure_s: float | None = None
    times_s: Array | None = None
    sources: dict[str, str] = field(default_factory=dict)

    def offer(self, name: str, value: float | None, source: str) -> None:
        """Keep the first value that is not a placeholder."""
        if getattr(self, name) is not None or value is None or not 0 < value < math.inf:
            return
        if name.startswith("pixel") and (math.isclose(value, 1) or value > LARGEST_PIXEL_UM):
            return
        setattr(self, name, float(value))
        self.sources[name] = source

    def offer_times(self, times_s: list[float | None], source: str) -> None:
        times = np.array(times_s, float)
        if self.times_s is None and times.size > 1 and np.isfinite(times).all() and (np.diff(times) > 0).all():
            self.times_s = times
            self.frame_interval_s = float(np.median(np.diff(times)))
            self.sources["times_s"] = self.sources["frame_interval_s"] = source


def read_calibration(tiff: tifffile.TiffFile, position: int, frame_pages: list[int], series: int) -> Calibration:
    """`frame_pages` holds the first page of each frame, within `series`."""
    found = Calibration()
    if tiff.is_micromanager and tiff.series[series].kind == "mmstack":
        _from_micromanager(found, tiff.series[series], frame_pages)
    if tiff.ome_metadata:
        _from_ome(found, tiff.ome_metadata, position, len(frame_pages))
    if tiff.is_metaseries:
        _from_metaseries(found, tiff, frame_pages)
    if tiff.is_stk:
        _from_stk(found, tiff.stk_metadata or {}, frame_pages)
    resolution = _pixel_in_resolution_units(tiff.pages.first)
    if tiff.imagej_metadata:
        _from_imagej(found, tiff.imagej_metadata, resolution)
    elif tiff.pages.first.tags.valueof("ResolutionUnit") == _CENTIMETRE:
        _offer_pixel(found, resolution, (1e4, 1e4), "TIFF resolution")
    return found


def acquisition_time_s(tiff: tifffile.TiffFile) -> float | None:
    """When a file that holds one frame was taken, on a clock common to its series."""
    if tiff.is_metaseries:
        return _metaseries_time(tiff.pages.first)
    return _micromanager_time(tiff.pages.first)


def _scaled(value: object, unit: object, table: dict[str, float]) -> float | None:
    try:
        return float(str(value)) * table[units.plain(str(unit))]
    except (KeyError, ValueError):
        return None


def _offer_pixel(found: Calibration, sizes: tuple, factors: tuple, source: str) -> None:
    for name, size, factor in zip(("pixel_size_um", "pixel_height_um"), sizes, factors, strict=True):
        if size and factor and size != 1:  # one pixel per unit is the default of any unit
            found.offer(name, size * factor, source)


def _pixel_in_resolution_units(page: tifffile.TiffPage) -> tuple[float | None, ...]:
    fractions = [page.tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution")]
    return tuple(length / pixels if pixels and pixels < 2**32 - 1 else None for pixels, length in fractions)


def _from_imagej(found: Calibration, header: dict, resolution: tuple) -> None:
    unit = header.get("unit", "")
    factors = tuple(_scaled(1, name, units.LENGTH) for name in (unit, header.get("yunit", unit)))
    _offer_pixel(found, resolution, factors, "ImageJ header")
    interval = _scaled(header.get("finterval"), header.get("tunit", "s"), units.TIME)
    found.offer("frame_interval_s", interval, "ImageJ header")


def _children(element: Element, name: str) -> Iterator[Element]:
    return (child for child in element.iter() if child.tag.rpartition("}")[2] == name)


def _from_ome(found: Calibration, xml: str, position: int, frames: int) -> None:
    images = list(_children(ElementTree.fromstring(xml), "Pixels"))
    if position >= len(images):
        return
    pixels = images[position]

    def seconds(element: Element, name: str) -> float | None:
        return _scaled(element.get(name), element.get(f"{name}Unit", "s"), units.TIME)

    for name, key in (("pixel_size_um", "PhysicalSizeX"), ("pixel_height_um", "PhysicalSizeY")):
        found.offer(name, _scaled(pixels.get(key), pixels.get(f"{key}Unit", "um"), units.LENGTH), "OME-XML")
    planes = [p for p in _children(pixels, "Plane") if p.get("TheC", "0") == p.get("TheZ", "0") == "0"]
    planes.sort(key=lambda plane: int(plane.get("TheT", 0)))
    if len(planes) == frames:
        found.offer_times([seconds(plane, "DeltaT") for plane in planes], "OME-XML plane times")
    if planes:
        found.offer("exposure_s", seconds(planes[0], "ExposureTime"), "OME-XML")
    found.offer("frame_interval_s", seconds(pixels, "TimeIncrement"), "OME-XML")


def _micromanager_time(page: tifffile.TiffPage) -> float | None:
    return _scaled(page.tags.valueof("MicroManagerMetadata", {}).get("ElapsedTime-ms"), "ms", units.TIME)


def _from_micromanager(found: Calibration, series: tifffile.TiffPageSeries, frame_pages: list[int]) -> None:
    pages = [series.pages[index] for index in frame_pages]
    source = "Micro-Manager page tags"
    found.offer_times([None if page is None else _micromanager_time(page.aspage()) for page in pages], source)
    tags = series.keyframe.tags.valueof("MicroManagerMetadata", {})
    found.offer("pixel_size_um", _scaled(tags.get("PixelSizeUm", tags.get("PixelSize_um")), "um", units.LENGTH), source)
    found.offer("exposure_s", _scaled(tags.get("Exposure-ms"), "ms", units.TIME), source)


def _plane_info(page: tifffile.TiffPage) -> dict:
    return tifffile.tifffile.metaseries_description_metadata(page.description).get("PlaneInfo", {})


def _metaseries_time(page: tifffile.TiffPage) -> float | None:
    taken = _plane_info(page).get("acquisition-time-local")
    return None if taken is None else taken.timestamp()


def _from_metaseries(found: Calibration, tiff: tifffile.TiffFile, frame_pages: list[int]) -> None:
    info, source = _plane_info(tiff.pages.first), "MetaSeries header"
    if info.get("spatial-calibration-state"):
        factor = _scaled(1, info.get("spatial-calibration-units"), units.LENGTH)
        sizes = (info.get("spatial-calibration-x"), info.get("spatial-calibration-y"))
        _offer_pixel(found, sizes, (factor, factor), source)
    value, _, unit = str(info.get("Exposure Time", "")).partition(" ")
    found.offer("exposure_s", _scaled(value, unit, units.TIME), source)
    found.offer_times([_metaseries_time(tiff.pages[index].aspage()) for index in frame_pages], source)


def _from_stk(found: Calibration, header: dict, frame_pages: list[int]) -> None:
    source = "MetaMorph STK header"
    if header.get("SpatialCalibration"):
        factor = _scaled(1, header.get("CalibrationUnits"), units.LENGTH)
        _offer_pixel(found, (header.get("XCalibration"), header.get("YCalibration")), (factor, factor), source)
    if (created := header.get("DatetimeCreated")) is not None:
        found.offer_times(((created - created[0]) / np.timedelta64(1, "s"))[frame_pages].tolist(), source)
