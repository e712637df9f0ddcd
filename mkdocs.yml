site_name: fbgstrain
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
            show_signature_annotations: true
            docstring_options: {warn_unknown_params: false, returns_multiple_items: false, returns_named_value: false}
nav:
  - index.md
  - Learn: [tutorial.md, recipes.md, glossary.md]
  - Measure: [estimator.md, sensors.md, command.md, files.md, peaks.md, profiles.md]
  - Monitor: [monitoring.md, instruments.md, recording.md, viewer.md]
  - Simulate: [simulating.md, finite-elements.md, backend.md, derivatives.md, migrating.md]
  - Look up: [api.md, reference.md]
  - Background: [theory.md, tracking.md, accuracy.md, performance.md, code.md]
