site_name: arael
site_description: Nonlinear least squares for Python
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  omitted_files: warn
  anchors: warn
hooks: [tools/api_pages.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_if_no_docstring: true
            separate_signature: true
            members_order: source
            preload_modules: [arael_lm, arael_model, arael_sym]
            show_bases: false
            heading_level: 2
            inherited_members: true
            filters: ["!^_"]
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
nav:
  - index.md
  - Start:
      - tutorial.md
      - slam.md
      - migrating.md
  - Modelling:
      - models.md
      - symbolic.md
      - geometry.md
      - sensors.md
      - losses.md
      - hard-constraints.md
      - diagnostics.md
      - covariance.md
      - updating.md
      - marginalization.md
  - Solving:
      - solvers.md
      - backends.md
      - native-solvers.md
      - scale.md
      - writing-a-backend.md
      - factor-graphs.md
  - Ready-made:
      - pose-graphs.md
      - bundles.md
      - fitting.md
      - files.md
      - sketch.md
      - sketch-commands.md
      - sketch-editor.md
  - Reference:
      - architecture.md
      - limits.md
      - platforms.md
      - benchmarks.md
      - reference-map.md
  - API:
      - api.md
      - api/models.md
      - api/geometry.md
      - api/sensors.md
      - api/functions.md
      - api/symbolic.md
      - api/losses.md
      - api/solving.md
      - api/diagnostics.md
      - api/fitting.md
      - api/files.md
      - api/problems.md
      - api/minimiser.md
      - api/factor-graphs.md
      - api/sketches.md
      - api/utilities.md
