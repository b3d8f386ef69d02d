"""Units as files and people spell them, as factors to µm, s and nM."""

import re
import unicodedata

LENGTH = {"um": 1.0, "micron": 1.0, "microns": 1.0, "micrometer": 1.0, "micrometre": 1.0, "nm": 1e-3, "mm": 1e3}
TIME = {"s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6}
TIME |= {"min": 60.0, "minute": 60.0, "minutes": 60.0, "h": 3600.0}
CONCENTRATION = {"nm": 1.0, "pm": 1e-3, "um": 1e3, "mm": 1e6}
VELOCITY = {f"{length}_per_{time}": um / s for length, um in LENGTH.items() for time, s in TIME.items()}


def plain(text: str) -> str:
    """`text` in lower-case words joined by underscores: 'Velocity (µm/s)' gives 'velocity_um_per_s'."""
    text = unicodedata.normalize("NFKC", text).lower().replace("\\u00b5", "u").replace("μ", "u")
    return "_".join(re.findall(r"[^\W_]+", text.replace("/", " per ")))
