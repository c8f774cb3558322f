site_name: batdl
site_description: Forecast how lithium-ion cells will age
site_dir: build/site
use_directory_urls: false  # so that the pages open from disk
hooks: [scripts/manual_hooks.py]

theme:
  name: material
  font: false
  palette: {primary: blue grey, accent: blue}
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  anchors: warn
  omitted_files: warn

plugins:
  - search
  - mkdocs-jupyter: {execute: true, allow_errors: false, cache: false, include: ["*.ipynb"]}
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            members_order: source
            heading_level: 3

nav:
  - Overview: index.md
  - Tutorial: tutorial.ipynb
  - For a lab:
      - Forecast a campaign: forecast.md
      - Your own data: your-data.md
      - Cycler exports: exports.md
      - What if: whatif.md
  - For research:
      - Training: training.md
      - Public data sets: data.md
      - Splits, labels and metrics: evaluation.md
      - With your own Trainer: lightning.md
      - Devices: hardware.md
      - Sweeps: sweeps.md
      - Adding a model: adding-a-model.md
  - Models:
      - All models: models.md
      - Remaining life: models/remaining-life.md
      - The ensemble: models/ensemble.md
      - Han 2024: models/han2024.md
      - Liu 2021: models/liu2021.md
      - Yao 2022: models/yao2022.md
      - Chapman 2023: models/chapman2023.md
      - Richter 2020: models/richter2020.md
  - Results:
      - Our models and speed: results.md
      - The five papers: results/papers.md
  - Reference:
      - Python in brief: python.md
      - API: api.md
      - Architecture: architecture.md
      - File formats: formats.md
      - What loading trusts: trust.md
