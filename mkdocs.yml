# `make docs` builds this into site/. It reads the source without importing it, so it needs no kernels.
site_name: repaircore
site_description: Fit, forecast and plan the maintenance of repairable systems
strict: true
use_directory_urls: false  # so that the pages open from disk

nav:
  - Start:
      - Overview: index.md
      - Install: install.md
      - Tutorial: tutorial.md
      - From other tools: other-tools.md
  - Advice:
      - advice.md
      - Next actions: actions.md
      - Backtests: backtests.md
      - Report: report.md
      - Command line: cli.md
  - Data:
      - input.md
      - File formats: formats.md
      - files.md
  - Analysis:
      - Trends: trends.md
      - models.md
      - fleets.md
      - drift.md
      - Fitting: inference.md
      - Posteriors: posteriors.md
      - Forecasts: forecasts.md
      - Policies: policies.md
      - optimal.md
  - API:
      - Index: api.md
      - api/advice.md
      - api/logs.md
      - api/models.md
      - api/inference.md
      - api/forecasts.md
      - api/planning.md
      - api/plots.md
      - api/errors.md
  - Project:
      - validation.md
      - performance.md
      - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it comes from the web; Pygments marks up the code instead
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          paths: [src]
          options:
            allow_inspection: false
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/templates/defaults.py]
            filters:  # private members, and those that only the other layers call
              - "!^_"
              - "!^(compile|variants|for_log|belief|history|surface|draws|structures|flaw|columns)$"
              - "!^(amounts|of_failure|of_repair|describe|instruction)$"
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
