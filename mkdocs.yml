site_name: skqpca
site_description: Soft quantum PCA and anomaly detection for scikit-learn

theme:
  name: readthedocs

markdown_extensions:
  - tables
  - fenced_code

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false

validation:
  omitted_files: warn
  anchors: warn

nav:
  - The method: index.md
  - Using it:
      - Choosing T and k: choosing.md
      - Detecting anomalies: detector.md
      - Monitoring sensors: monitoring.md
      - Moving from PCA, PyOD or 0.1.0: moving.md
      - Feature maps: feature-maps.md
      - Plots: plots.md
      - Stored models: stored-models.md
      - Speed and scale: scale.md
      - Detection results: detection-results.md
  - The quantum algorithm:
      - Backends: backends.md
      - Devices: devices.md
      - Circuits: circuits.md
      - Theory and guarantees: theory.md
  - Reference:
      - Estimators: reference/estimators.md
      - Feature maps and backends: reference/components.md
      - Searches and data: reference/searching.md
      - Plots: reference/plot.md
      - Circuits: reference/circuits.md
      - Theory: reference/theory.md
  - Contributing: contributing.md
