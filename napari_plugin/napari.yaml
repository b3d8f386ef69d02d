name: herdimg
display_name: herdimg
contributions:
  commands:
    - id: herdimg.get_reader
      title: Open a movie with its calibration
      python_name: herdimg_napari._layers:get_reader
    - id: herdimg.sample
      title: Load a synthetic shrinkage movie
      python_name: herdimg_napari._layers:sample
  readers:
    - command: herdimg.get_reader
      filename_patterns: ["*.tif", "*.tiff", "*.stk", "*.nd2"]
  sample_data:
    - command: herdimg.sample
      key: shrinkage
      display_name: Spastin on shrinking microtubules (synthetic)
