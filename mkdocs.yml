site_name: rpo_opt
site_dir: out/site
use_directory_urls: false
strict: true
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
extra_css: [site.css]
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
nav:
  - index.md
  - tutorial.md
  - how-to.md
  - Missions:
      - tour.md
      - circumnavigation.md
      - observation.md
      - fleet_servicing.md
      - geo_servicing.md
      - assembly.md
      - cluster.md
      - cluster-studies.md
  - Real missions:
      - docking.md
      - truth.md
      - risk.md
      - survey.md
      - orbit-data.md
      - outputs.md
      - studies.md
      - infeasible.md
  - Reference:
      - missions.md
      - keys.md
      - commands.md
      - api.md
      - plans.md
      - conventions.md
      - glossary.md
  - Models and solvers:
      - tour-model.md
      - solvers.md
      - export.md
  - Methods:
      - tour-legs.md
      - search.md
      - assignment.md
  - The project:
      - sources.md
      - benchmarks.md
      - architecture.md
