"""report.html: one file that opens offline, with the answer first and the evidence after it."""

import re
from pathlib import Path

import pandas as pd

from .._estimate import Estimate, rounded
from .._results import MovieResult, Results
from .templates import ENVIRONMENT, data_uri

# The movies share this many bytes of pictures, which keeps a report of hundreds quick to open.
EVIDENCE_BYTES = 25_000_000
MOST_ROWS = 200
SVG = "image/svg+xml"
LABELS = {
    "v0_um_per_s": "Velocity of a bare end, v₀",
    "v1_ratio": "Velocity of an occupied end, v₁/v₀",
    "half_slowdown_nM": "Half-slowdown concentration",
    "dwell_s": "Dwell time, as seen",
    "bleach_s": "Bleaching time",
    "dwell_corrected_s": "Dwell time, corrected for bleaching",
    "diffusion_um2_per_s": "Diffusion coefficient",
    "landing_per_um_nM_min": "Landing rate",
    "freed dwell_s": "Dwell time, from the velocities",
    "freed diffusion_um2_per_s": "Diffusion coefficient, from the velocities",
    "freed landing_per_um_nM_min": "Landing rate, from the velocities",
    "fit": "Herding fit",
    "gillespie": "Gillespie check",
}


def estimates_of(results: Results) -> dict[str, Estimate]:
    found = {name: getattr(results.fit, name, None) or getattr(results.kinetics, name, None) for name in LABELS}
    freed = {f"freed {name}": e for name, e in results.fit.freed.items()} if results.fit else {}
    return {name: estimate for name, estimate in found.items() if estimate is not None} | freed


def missing_by_reason(results: Results) -> dict[str, list[str]]:
    grouped: dict[str, list[str]] = {}
    for name, reason in results.skipped.items():
        grouped.setdefault(reason, []).append(LABELS[name])
    return grouped


def report_bytes(results: Results, movies: list[MovieResult], figures: dict[str, bytes], provenance: dict) -> bytes:
    analysed = [movie for movie in movies if "failures" not in movie.tables]
    page = ENVIRONMENT.get_template("report.html.jinja").render(
        results=results,
        provenance=provenance,
        estimates={LABELS[name]: estimate for name, estimate in estimates_of(results).items()},
        missing=missing_by_reason(results),
        figures={Path(name).stem: data_uri(svg, SVG) for name, svg in figures.items() if name.endswith(".svg")},
        velocities=_records(results.tables["velocities"]),
        gillespie=_records(results.tables["gillespie"]),
        dynamics=_records(results.tables.get("dynamics", pd.DataFrame())),
        model_choice=_records(results.tables.get("model_choice", pd.DataFrame())),
        methods=_records(results.tables.get("methods", pd.DataFrame())),
        corrections=_records(results.tables.get("corrections", pd.DataFrame())),
        failures=_records(results.tables.get("failures", pd.DataFrame())),
        movies=[_evidence(movie, results.folder, EVIDENCE_BYTES // len(analysed)) for movie in analysed],
        rounded=rounded,
        number=lambda value, digits=3: "–" if value is None else f"{float(f'{value:.{digits}g}'):g}",
        most_rows=MOST_ROWS,
    )
    return page.encode()


def _embedded(path: Path) -> str:
    return data_uri(path.read_bytes(), SVG)


def _records(table: pd.DataFrame) -> list[dict]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _evidence(movie: MovieResult, folder: Path, budget: int) -> dict:
    names = [name for name in movie.files if name.endswith(".svg")]
    overviews: list[str] = []
    kymographs: list[tuple[str, str]] = []
    for name in sorted(names, key=lambda name: "/filament_" in name):
        filament = re.search(r"/filament_(\d+)\.svg", name)
        budget -= (folder / name).stat().st_size
        if not filament:
            overviews.append(_embedded(folder / name))
        elif budget > 0 or not kymographs:
            kymographs.append((filament[1], _embedded(folder / name)))
    events, rejected = movie.table("shrinkage"), movie.table("rejected")
    tracks = rejected.what == "track"
    return _records(movie.table("movies"))[0] | {
        "notes": movie.notes,
        "warnings": movie.warnings,
        "filaments": len(movie.table("filaments")),
        "molecules": len(movie.table("molecules")),
        "events": _records(events),
        "median_velocity": events.velocity_um_per_s.median() if len(events) else None,
        "rejected": _records(rejected[~tracks]),
        "rejected_tracks": rejected[tracks].reason.value_counts().to_dict(),
        "overviews": overviews,
        "kymographs": kymographs,
        "left_out": len(names) - len(overviews) - len(kymographs),
        "figure_folder": Path(names[0]).parent.as_posix(),
    }
