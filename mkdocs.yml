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
  - Sharpening pictures:
      - restore.md
      - files.md
      - view.md
      - scaling.md
      - restoration-method.md
      - model-card.md
      - unknown-blur.md
      - disturbances.md
      - benchmarks.md
  - Science:
      - microscopy.md
      - astronomy.md
      - photons.md
  - The solver:
      - experiments.md
      - method.md
      - results.md
      - prox.md
      - speed.md
      - regression.md
      - regression-results.md
  - The library:
      - library.md
      - own-problem.md
      - plugins.md
      - api.md
  - Developing:
      - architecture.md
      - contributing.md
      - changelog.md
      - references.md
