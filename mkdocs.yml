# `make docs` copies the pages to docs_dir as they lie in the repository, so that links work in both.
site_name: ghfamily
docs_dir: build/pages
site_dir: build/site
strict: true
theme: readthedocs
extra_css: [docs/site.css]
use_directory_urls: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [.ci/formulas.py]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # attrs writes the constructors, so their arguments are not in the source.
            docstring_options: { warn_unknown_params: false }
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - README.md
  - Tutorials:
      - docs/tutorials/first-analysis.md
      - docs/tutorials/mixed-table.md
      - docs/tutorials/comparing-families.md
      - docs/tutorials/portfolio-risk.md
      - docs/tutorials/cytometry-study.md
      - docs/tutorials/a-new-family.md
  - How-to guides:
      - docs/installing.md
      - docs/guide.md
      - docs/inputs.md
      - docs/column-types.md
      - docs/censored.md
      - docs/how-many-groups.md
      - docs/interpreting.md
      - docs/report.md
      - docs/merging.md
      - docs/comparing.md
      - docs/testing-models.md
      - docs/classifying.md
      - docs/regression.md
      - docs/distributions.md
      - docs/risk-in-time.md
      - docs/plots.md
      - docs/large-data.md
      - docs/cytometry.md
      - docs/workflow.md
      - docs/writing-a-family.md
      - docs/writing-a-column-type.md
  - Explanation:
      - docs/families.md
      - docs/algorithm.md
      - docs/architecture.md
  - Reference:
      - docs/api.md
      - docs/combinations.md
      - docs/command-line.md
      - docs/tables.md
      - docs/saved-models.md
      - docs/benchmarks.md
      - docs/calibration.md
      - docs/mechanisms.md
      - CONTRIBUTING.md
