site_name: gpustat
strict: true  # so that a broken link fails the build
use_directory_urls: false  # so that it can be read from the disk
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false  # it would be fetched from another site
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]
hooks: [docs/typeset.py]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - { name: math, class: math }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # the shared options are added to the docstrings on import
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Start here: index.md
  - Tutorials:
      - Do my pumps wear out?: tutorial-data.md
      - From a statistic to a paper: tutorial-author.md
  - Guides: [commands.md, data-files.md, which-test.md, own-test.md, own-study.md, theory.md, studies.md, r.md, back-ends.md]
  - Evidence: [methods.md, calibration.md, reproduction.md, performance.md]
  - Look-up: [glossary.md, formulas.md, references.md, reference.md, upgrading.md, design.md]
