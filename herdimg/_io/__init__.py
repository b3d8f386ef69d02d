"""Reading and writing: movies with their calibration, ROIs, tables and the sample sheet."""
