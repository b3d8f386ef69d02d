"""An experiment opened to look at and to correct: all that the napari plugin does, short of drawing it."""
