"""From frames to kymographs: background, drift, filaments."""
