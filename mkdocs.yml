site_name: radarflow
site_description: Reprocess archives of raw radar I/Q into weather fields
use_directory_urls: false
exclude_docs: /*.py
hooks: [docs/hooks.py]
extra_css: [style.css]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - first-file.md
  - tutorial.md
  - processing.md
  - Data: [cube.md, time-series.md, ingest.md, corrections.md, export.md, plots.md]
  - Methods:
      - ranging.md
      - beamforming.md
      - doppler.md
      - quality.md
      - clutter.md
      - weak-echo.md
      - spectra.md
      - trains.md
      - options.md
      - deconvolution.md
      - retrieval.md
      - sar.md
      - spaceborne.md
      - simulation.md
  - Running: [archives.md, analysis.md, own-steps.md, clusters.md, upgrading.md, benchmarks.md]
  - Reference: [api.md, commands.md, contributing.md]
