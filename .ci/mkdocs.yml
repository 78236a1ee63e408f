site_name: fdrmodels
docs_dir: ../docs
site_dir: ../site
exclude_docs: "*.py"
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions: [tables, fenced_code]
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Guides:
      - from-sav.md
      - from-r.md
      - tutorial.md
      - choosing.md
      - spss.md
      - large-data.md
      - sklearn.md
      - studies.md
  - Reference:
      - formulas.md
      - curves.md
      - methods.md
      - options.md
      - sandwich.md
      - glm.md
      - levels.md
      - missing.md
      - results.md
      - findings.md
      - inference.md
      - reports.md
      - files.md
      - spss-syntax.md
      - cli.md
      - flags.md
      - api.md
      - limits.md
      - architecture.md
  - Measurements:
      - evidence.md
      - error-rates.md
      - performance.md
      - reproduction.md
