site_name: oscred
site_description: A differentiable simulator of large populations of noisy phase oscillators
theme:
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - {name: mermaid, class: mermaid, format: !!python/name:pymdownx.superfences.fence_code_format ""}
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
nav:
  - Getting started: index.md
  - Start from data:
      - From a recording to a reset: fitting.md
      - Fits to public recordings: real-recordings.md
      - Read a recording: recordings.md
      - Read measured phases: phases.md
  - Build a model:
      - Use your own model: models.md
      - Add a spread or Gaussian noise: real-populations.md
      - Networks and rings: networks.md
      - Add synapses, loads and delays: memory.md
      - Add a stimulus or a feedback: stimuli.md
      - Choose a description: descriptions.md
      - Extend oscred: extending.md
  - See what it does:
      - Scan and map basins: basins.md
      - Draw a bifurcation diagram: bifurcations.md
      - Run large scans: large-scans.md
      - Kernels and GPUs: kernels.md
      - Draw results: pictures.md
  - End synchrony:
      - Find the cheapest reset: resets.md
      - Design a stimulus: waveforms.md
  - Stimulate a rhythm: rhythms.md
  - Reference:
      - Commands and study files: studies.md
      - Result files: formats.md
      - Sharp bits: sharp-bits.md
      - Limits: limits.md
      - API: api.md
  - Background:
      - Theory: theory.md
      - The paper, result by result: paper.md
      - Architecture: architecture.md
      - Internals: internals.md
      - Testing: testing.md
      - Performance: performance.md
