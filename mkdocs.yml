site_name: deblur
site_description: Image deblurring with exact fused-ℓ0 proximal maps and a semismooth Newton method
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
hooks: [scripts/site_hooks.py]
exclude_docs: __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            separate_signature: true
            heading_level: 3
            filters: ["!^_"]
nav:
  - Start: index.md
  - Tasks:
      - restore.md
      - bursts.md
      - view.md
      - published.md
      - scaling.md
      - science.md
      - files.md
      - experiments.md
      - library.md
  - Methods:
      - non-blind.md
      - blind.md
      - model-card.md
      - solver.md
  - Figures and limits:
      - benchmarks.md
      - limits.md
  - Developing:
      - architecture.md
      - contributing.md
      - changelog.md
