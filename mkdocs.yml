site_name: jaxswarm
site_dir: build/site
strict: true
use_directory_urls: false # so that the pages also open as plain files
exclude_docs: "*.py\n__pycache__"
validation:
  omitted_files: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/api/docstrings.py]
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
            members_order: source
            show_root_toc_entry: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true

nav:
  - Home: index.md
  - Guides:
      - choosing.md
      - recipes.md
      - pipelines.md
      - python.md
      - studies.md
      - your-own.md
      - gpu.md
      - upgrading.md
  - Look-up:
      - reference.md
      - algorithms.md
      - problems.md
      - architecture.md
  - Measurements:
      - results.md
      - performance.md
  - API:
      - api/jaxswarm.md
      - api/algorithms.md
      - api/problems.md
      - api/study.md
      - api/operators.md
