site_name: qbdlab
site_description: Is this queueing solver right?
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: |
  site/*.py
  site/__pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/site/hooks.py]
watch: [README.md, CONTRIBUTING.md]
extra_css: [site/style.css]

theme:
  name: material
  font: false # the site asks for nothing from the network
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey, accent: teal }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey, accent: teal }

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            extensions: [docs/site/doctests.py]
            filters: ["!^_", "!^model_"]
            members_order: source
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_labels: false
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }

nav:
  - Start: [index.md, tutorial.md]
  - Guides:
      - guides/your-solver.md
      - guides/approximations.md
      - guides/matlab.md
      - guides/ciw.md
      - guides/simpy.md
      - guides/regression.md
      - guides/cluster.md
      - guides/measured-times.md
      - guides/call-centre.md
      - guides/sharing-capacity.md
      - guides/packages.md
  - Reference:
      - reference/scenarios.md
      - reference/queues.md
      - reference/verdicts.md
      - reference/command-line.md
      - reference/results.md
      - reference/solvers.md
      - reference/serving.md
  - API: [reference/python.md, api/scenarios.md, api/analytic.md, api/simulate.md, api/compare.md, api/reports.md]
  - Background:
      - Simulation:
          - background/statistics.md
          - background/steering.md
          - background/simulation.md
          - background/events.md
      - Solvers:
          - background/stationary.md
          - background/transients.md
          - background/discrete.md
          - background/distributions.md
          - background/multi-dimensional.md
          - background/banded.md
          - background/level-dependent.md
          - background/general-laws.md
          - background/queue-features.md
          - background/fluid.md
          - background/truncation.md
      - bibliography.md
  - Project: [benchmarks.md, architecture.md, contributing.md]
