site_name: skqpca
site_description: Soft quantum PCA and anomaly detection for scikit-learn

theme:
  name: readthedocs
  highlightjs: false

extra_css: [style.css]

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__

markdown_extensions:
  - tables
  - pymdownx.highlight:
      noclasses: true
      pygments_lang_class: true
  - pymdownx.superfences

plugins:
  - search
  - markdown-exec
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
  - Home: index.md
  - Tutorials:
      - tutorials/pipeline.md
      - tutorials/anomalies.md
      - tutorials/plant.md
      - tutorials/circuit.md
      - tutorials/states.md
      - tutorials/shipping.md
  - Using it:
      - Glossary: glossary.md
      - Choosing T and k: choosing.md
      - Detecting anomalies: detector.md
      - Monitoring sensors: monitoring.md
      - Classifying: classifier.md
      - Moving from PCA or PyOD: moving.md
      - Feature maps: feature-maps.md
      - Circuits as data: circuits-as-data.md
      - Plots: plots.md
      - Stored models: stored-models.md
      - Speed and scale: scale.md
      - Detection results: detection-results.md
      - Upgrading: upgrading.md
  - The quantum algorithm:
      - The method: method.md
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
