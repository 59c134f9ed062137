site_name: matfree-ipm
use_directory_urls: false  # so that the built site also opens from a folder
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the pages ask nothing of other hosts
  features: [navigation.sections, content.code.copy]

hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: examples/*

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., operators]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            extensions: [docs/site_docstrings.py]
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3

nav:
  - Home: index.md
  - gallery.md
  - Solving:
      - solving.md
      - terms.md
      - operators.md
      - claims.md
      - command-line.md
      - slow-operators.md
      - many-solves.md
      - mpi.md
  - Applications:
      - linear-programs.md
      - model-files.md
      - sparse-recovery.md
      - imaging.md
      - nmr.md
      - nmr-files.md
      - nmr-reliability.md
      - nmr-reports.md
      - qap.md
      - entropy.md
  - API reference:
      - reference/solver.md
      - reference/results.md
      - reference/terms.md
      - reference/operators.md
      - reference/nmr.md
      - reference/qap.md
  - The project:
      - method.md
      - architecture.md
      - benchmarks.md
      - experiments.md
      - changelog.md
      - contributing.md
