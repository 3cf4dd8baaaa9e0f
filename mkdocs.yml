site_name: steadysim
site_description: Long-run means of random systems, with confidence intervals that cover
strict: true
exclude_docs: site/
hooks: [docs/site/hooks.py]
validation: { anchors: warn }
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]
extra_css: [wide.css]
markdown_extensions: [tables, pymdownx.superfences, { toc: { permalink: true } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - One queue: queues.md
      - Networks: networks.md
      - Days and shifts: days.md
      - The rules of a queue: queue-rules.md
      - Decisions: decisions.md
      - Reaction networks: reaction-networks.md
      - Markov chains: chains.md
      - Rare events: rare-events.md
      - SBML and PRISM files: model-files.md
      - Recorded output: recorded-output.md
      - Discounted costs: time-integrals.md
      - Short runs: short-runs.md
      - Clusters: cluster.md
      - As a backend: backend.md
      - Warnings: warnings.md
  - Coming from:
      - SimPy: from-simpy.md
      - Ciw: from-ciw.md
      - GillesPy2: from-gillespy2.md
      - PRISM: from-prism.md
  - Why trust it:
      - Methods: methods.md
      - The audit: audit.md
      - Control variates: control-variates.md
      - Coverage: coverage.md
      - Performance: performance.md
  - Reference:
      - Options and promises: reference.md
      - Models: api/models.md
      - Distributions: api/distributions.md
      - Simulating and solving: api/simulating.md
      - Decisions: api/decisions.md
      - Recorded output: api/recorded.md
      - Short runs: api/short-runs.md
      - Time integrals: api/time-integrals.md
      - Other packages: api/interop.md
      - Results and errors: api/results.md
  - Changelog: changelog.md
  - Architecture: architecture.md
  - The matrix of tests: testing.md
not_in_nav: examples/*
