"""A simulated microscope, for experiments whose true values are known."""
