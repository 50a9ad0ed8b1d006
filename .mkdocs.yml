# `make docs` builds the site in build/site. A broken link, or a page that is not listed here, is an error.
site_name: tpm-pipeline
site_dir: build/site
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another host
extra_css:
  - site.css
markdown_extensions:
  - pymdownx.superfences # code within a list
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Contents: index.md
  - Start:
      - getting-started.md
      - tutorial.md
  - How to:
      - fetch.md
      - operations.md
      - bills.md
      - analysis.md
      - python.md
      - warehouse.md
      - modelled-investments.md
      - cluster.md
      - upgrades.md
  - Methods:
      - tracing.md
      - deeper-connection.md
      - simple-method.md
      - regions.md
      - investments.md
      - adjustments.md
      - market-benefits.md
      - reliability.md
      - allocators.md
      - market-model.md
      - assumptions.md
      - base-year.md
      - new-generation.md
      - investment-grids.md
      - how-sure.md
      - rentals.md
      - other-methods.md
  - Reference:
      - settings.md
      - reference-files.md
      - tables.md
      - formats.md
      - spd.md
      - vspd.md
      - jade.md
      - benchmarks.md
      - architecture.md
