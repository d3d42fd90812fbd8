site_name: lgtorch
site_description: Learned denoisers for signals and images
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/hooks.py]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_overloads: false
            merge_init_into_class: true
            show_bases: false
            separate_signature: true
            line_length: 80
            members_order: source
            filters: ["!^_", "!^extra_repr$"]
nav:
  - Start: index.md
  - gallery.md
  - Using it: [denoising.md, files.md, noise.md, measurements.md, images.md, deconvolution.md, live.md, lazy.md, models.md]
  - Building with it: [training.md, layers.md, devices.md, paper.md]
  - Benchmarks:
      - benchmarks.md
      - benchmarks/recordings.md
      - benchmarks/measurements.md
      - benchmarks/ecg.md
      - benchmarks/images.md
      - benchmarks/deconvolution.md
      - benchmarks/live.md
      - benchmarks/theory.md
      - benchmarks/speed.md
  - The project: [architecture.md, CONTRIBUTING.md]
  - Reference: [api.md]
