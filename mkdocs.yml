# `mkdocs serve` shows the manual, and `mkdocs build --strict` checks it.
site_name: hwtrain
site_description: Hardware-aware training for analog chips that detect events in neural recordings
use_directory_urls: false  # so that the built pages also open from a folder

theme:
  name: readthedocs
  highlightjs: false  # it would load from another site; Pygments colours the code instead
  navigation_depth: 2
extra_css: [reference/style.css]

validation:  # with --strict, each of these fails the build
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true, pygments_style: friendly}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            docstring_section_style: list

nav:
  - Start:
      - Home: index.md
      - install.md
      - Tutorial: tutorial.md
  - Using it:
      - commands.md
      - scores.md
      - detection.md
      - prediction.md
      - corpora.md
      - python.md
      - scale.md
      - wandb.md
  - Your own:
      - data.md
      - formats.md
      - tables.md
      - patients.md
      - your-model.md
      - your-device.md
      - crossbar-library.md
      - other-simulators.md
      - add-a-model.md
      - add-a-task.md
  - The systems:
      - parallel-cnn.md
      - crossbar.md
      - spiking.md
      - charge-trap.md
      - rram-sensor.md
      - bayes.md
  - Designing a chip:
      - front-end.md
      - ablations.md
      - cost.md
      - search.md
      - export.md
      - memtorch.md
  - API reference:
      - reference/runs.md
      - reference/chips.md
      - reference/crossbar.md
      - reference/spiking.md
      - reference/reservoir.md
      - reference/stochastic.md
      - reference/frontend.md
      - reference/memtorch.md
      - reference/extending.md
  - The project:
      - results.md
      - speed.md
      - architecture.md
