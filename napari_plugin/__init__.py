"""The napari plugin of herdimg. It holds no analysis code."""
