# The manual as a site: mkdocs serve -f .mkdocs.yml
site_name: realtime-cpd
strict: true
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/
not_in_nav: /examples/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # It would be loaded from another host.
  navigation_depth: 3
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
      pygments_style: friendly
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: auto
            docstring_section_style: list
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            merge_init_into_class: true

nav:
  - Overview: index.md
  - Tutorials:
      - From headset to verdict: tutorial-headset.md
      - A speller: tutorial-speller.md
      - A folder of recordings: tutorial-study.md
      - Attention to tagged lights: tutorial-attention.md
      - Sample data: sample-data.md
      - Glossary: glossary.md
  - Input:
      - Live streams: live-streams.md
      - Files: files.md
      - Channels: channels.md
      - Stimulus: stimulus.md
      - Settings: settings.md
      - Limits: limits.md
      - Simulator: simulator.md
  - Results:
      - Display: display.md
      - LSL and OSC: outputs.md
      - Trials and frequencies: trials.md
      - Run folder: run-folder.md
      - Reports: reports.md
      - Export to BIDS: export.md
  - Experiments:
      - Frequency tags and conditions: tags.md
      - Sessions: sessions.md
      - Neurofeedback: neurofeedback.md
      - Safety: safety.md
      - Speller: speller.md
      - Decoders: decoders.md
  - Afterwards:
      - Offline analysis: offline.md
      - Models: models.md
      - The papers' experiments: papers.md
  - How and how well:
      - Method: method.md
      - Verdict: verdict.md
      - Alpha and theta: rhythms.md
      - Performance: performance.md
      - References: references.md
  - Programming:
      - Python: python.md
      - API reference: api.md
      - Example scripts: examples.md
      - Architecture: architecture.md
