site_name: skpmedian
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - User guide: guide.md
  - Tables, strings and series: any-data.md
  - Limits on cluster size: sizes.md
  - As few clusters as possible: fewest.md
  - Moving over: migrating.md
  - How it works: method.md
  - Dask: dask.md
  - Benchmarks: benchmarks.md
  - API reference: api.md
  - Map of the code: code.md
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
