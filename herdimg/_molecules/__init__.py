"""Single molecules: spots, tracks, dwell time, diffusion, landing and bleaching."""
