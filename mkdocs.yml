site_name: gr-mamimo
site_dir: build/manual
strict: true
use_directory_urls: false
hooks: [docs/site/hooks.py]
exclude_docs: |
  site/*.py
  __pycache__/
theme: {name: readthedocs, highlightjs: false, navigation_depth: 2}
extra_css: [site/style.css]
markdown_extensions: [{toc: {permalink: true}}]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
nav:
  - Overview: index.md
  - Setting up: [install.md, commands.md, troubleshooting.md]
  - Tutorials: [tutorials/capture.md, tutorials/cell.md, tutorials/link.md, tutorials/compare.md]
  - The signal: [signal-model.md, frames.md, schedules.md, logs.md]
  - Receiving: [sources.md, live.md, captures.md, sync.md, interference.md, tracking.md]
  - Receivers:
      - receivers/linear.md
      - receivers/sliding.md
      - receivers/em-sp.md
      - receivers/wdrced.md
      - receivers/miced.md
      - receivers/miced-5g.md
      - receivers/fse.md
  - A link: [radios.md, transmitting.md, packets.md, virtual-radio.md]
  - Programming: [grc.md, blocks.md, python.md, cpp.md, datasets.md]
  - Simulating: [channels.md, studies.md, cluster.md, papers.md]
  - Reference: [reference/commands.md, reference/python.md, reference/grc.md]
  - The code: [performance.md, development.md]
