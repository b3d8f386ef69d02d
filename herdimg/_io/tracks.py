"""Tracks that were made elsewhere: TrackMate's XML and CSV, trackpy's tables, and our own tracks.csv."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
from defusedxml import ElementTree

from .._errors import InputError
from . import units
from .tables import Column, Table, read_table

_NUMBERS = ("frame", "x", "y", "position_x", "position_y", "position_t", "position_um", "time_s", "y_px", "x_px")
_TEXT = ("track_id", "particle", "track", "movie", "crowded", "free", "censored")
_COLUMNS = [Column(name, name, {"px": 1.0}) for name in _NUMBERS] + [Column(name) for name in _TEXT]


@dataclass(frozen=True)
class TrackFile:
    """`spots` has ``track``, ``frame``, ``x`` and ``y``, in units of `unit_um`. None stands for unknown."""

    format: str
    spots: pd.DataFrame
    unit_um: float | None = None
    frame_interval_s: float | None = None
    frames: int | None = None


def read_tracks(path: Path) -> TrackFile:
    found = _from_xml(path) if path.suffix.lower() == ".xml" else _from_table(path)
    if found.spots.track.isna().all():
        raise InputError(f"{path.name} holds no spot that belongs to a track. Export it after linking.")
    frames = found.spots.frame.dropna()
    if (frames % 1 != 0).any() or (frames < 0).any():
        raise InputError(f"{path.name} has frames that are not whole numbers from 0. Export the frame, not the time.")
    return found


def _calibrated(space: str, interval: float, time: str) -> tuple[float | None, float | None]:
    unit_um, unit_s = units.LENGTH.get(units.plain(space)), units.TIME.get(units.plain(time))
    # An uncalibrated image gets pixels, and one second a frame.
    placeholder = unit_s is None or not interval > 0 or (unit_um is None and interval == 1)
    return unit_um, None if placeholder or unit_s is None else interval * unit_s


def _from_xml(path: Path) -> TrackFile:
    try:
        root = ElementTree.parse(path).getroot()
        return _tracks_xml(root) if root.tag == "Tracks" else _model_xml(root)
    except (OSError, ValueError, KeyError, SyntaxError) as error:
        raise InputError(
            f"{path.name} cannot be read as TrackMate XML ({error!r}). Save it again from TrackMate."
        ) from error


def _spot_table(rows: list[tuple]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["track", "frame", "x", "y"]).astype({"frame": float, "x": float, "y": float})


def _tracks_xml(root: Element) -> TrackFile:
    rows = [(str(n), *(spot.attrib[key] for key in "txy")) for n, track in enumerate(root) for spot in track]
    calibration = _calibrated(
        root.get("spaceUnits", ""), float(root.get("frameInterval", 0)), root.get("timeUnits", "")
    )
    return TrackFile("TrackMate tracks XML", _spot_table(rows), *calibration)


def _model_xml(root: Element) -> TrackFile:
    model, image = root.find("Model"), root.find("Settings/ImageData")
    if model is None:
        raise ValueError("it has no Model")
    visible = {entry.attrib["TRACK_ID"] for entry in model.iter("TrackID")}
    track_of = {
        edge.attrib[key]: track.attrib["TRACK_ID"]
        for track in model.iter("Track")
        if track.attrib["TRACK_ID"] in visible
        for edge in track
        for key in ("SPOT_SOURCE_ID", "SPOT_TARGET_ID")
    }
    keys = ("FRAME", "POSITION_X", "POSITION_Y")
    rows = [(track_of.get(spot.attrib["ID"]), *(spot.attrib[key] for key in keys)) for spot in model.iter("Spot")]
    about, analysed = {} if image is None else image.attrib, root.find("Settings/BasicSettings")
    calibration = _calibrated(
        model.get("spatialunits", ""), float(about.get("timeinterval", 0)), model.get("timeunits", "")
    )
    frames = int(about.get("nframes", 0)) if analysed is None else int(analysed.get("tend", -1)) + 1
    return TrackFile("TrackMate model XML", _spot_table(rows), *calibration, frames or None)


def _from_table(path: Path) -> TrackFile:
    table = read_table(path, _COLUMNS, (), foreign=True)
    rows = pd.DataFrame.from_dict(table.rows, orient="index").reindex(columns=table.names)
    if {"frame", "track", "position_um", "time_s"} <= set(rows):
        flags = {
            name: rows[name].astype(str).str.lower().isin(["true", "1"])
            for name in ("crowded", "free", "censored")
            if name in rows
        }
        return TrackFile(
            "herdimg tracks", rows.assign(x=rows.position_um, y=0.0, **flags), 1.0, _interval(rows, "time_s")
        )
    if {"frame", "particle", "x", "y"} <= set(rows):
        return TrackFile("trackpy table", rows[["frame", "x", "y"]].assign(track=rows.particle))
    if {"frame", "track_id", "position_x", "position_y"} <= set(rows):
        return _trackmate_table(rows, table)
    raise InputError(
        f"{path.name} is no table of spots that herdimg knows. It needs a frame, and TRACK_ID, POSITION_X and "
        "POSITION_Y (TrackMate's spots), or particle, x and y (trackpy), or track, time_s and position_um."
    )


def _interval(rows: pd.DataFrame, time: str) -> float:
    known = rows.dropna(subset=["frame", time])
    return float(np.polyfit(known.frame, known[time], 1)[0]) if known.frame.nunique() > 1 else 0.0


def _trackmate_table(rows: pd.DataFrame, table: Table) -> TrackFile:
    spots = rows.rename(columns={"track_id": "track", "position_x": "x", "position_y": "y"})[
        ["track", "frame", "x", "y"]
    ]
    stated = table.subheaders[-1] if table.subheaders else {}
    interval = round(_interval(rows, "position_t"), 9) if "position_t" in rows else 0.0
    return TrackFile(
        "TrackMate spots CSV", spots, *_calibrated(stated.get("position_x", ""), interval, stated.get("position_t", ""))
    )
