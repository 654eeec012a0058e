# `mkdocs serve` shows the manual as a searchable site. It needs the extra `docs`.
site_name: reliadsl
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: site.py
hooks: [docs/site.py]
theme: { name: readthedocs, highlightjs: false }
validation: { omitted_files: warn, anchors: warn }
markdown_extensions: [tables, { pymdownx.highlight: { noclasses: true } }, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: { show_source: false, show_bases: false, filters: ["!^_"], separate_signature: false }
nav:
  - index.md
  - tutorial.md
  - How to: [how-to/sil.md, how-to/ram.md, how-to/data-centre.md]
  - Writing a model: [language.md, distributions.md, measures.md, crews.md, tables.md, libraries.md]
  - Using it:
      - command-line.md
      - studies.md
      - fault-trees.md
      - formulas.md
      - diagrams.md
      - diagrams-and-reports.md
      - fault-tree-files.md
      - prism.md
      - python.md
      - api.md
      - editors.md
  - Methods:
      - methods/README.md
      - methods/markov.md
      - methods/calendars.md
      - methods/supplementary.md
      - methods/phase-type.md
      - methods/decomposition.md
      - methods/likely-states.md
      - methods/totals.md
      - methods/simulation.md
      - limits.md
      - performance.md
  - Papers: [papers/haggag.md, papers/ram-singh.md, papers/dong.md, papers/liu-deng.md, papers/liu-xu-mastorakis.md]
  - glossary.md
  - bibliography.md
  - architecture.md
