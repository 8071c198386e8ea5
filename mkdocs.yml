site_name: skpmedian
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Tutorial: index.md
  - Jobs:
      - choosing.md
      - embeddings.md
      - thresholds.md
      - tables.md
      - series.md
      - places.md
      - sizes.md
  - Help:
      - questions.md
      - migrating.md
  - Reference:
      - input.md
      - running.md
      - dask.md
      - api.md
  - Background:
      - benchmarks.md
      - method.md
      - code.md
extra_css: [layout.css]
validation:
  links:
    anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 2
            show_root_heading: true
            show_source: false
            show_bases: false
