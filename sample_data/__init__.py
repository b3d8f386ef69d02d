"""A synthetic experiment, installed as herdimg_sample for the napari plugin to offer."""
