site_name: SatCache
copyright: MIT licence, held by the SatCache contributors
use_directory_urls: false
hooks: [scripts/site_hooks.py]
theme:
  name: material
  font: false
  icon: {logo: material/satellite-variant}
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents, evaluate, train]
          options:
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            filters: ["!^_", "^_start$", "^_advance$"]
            separate_signature: true
            show_root_heading: true
            show_source: false
markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
validation:
  links: {anchors: warn, absolute_links: warn, unrecognized_links: warn}
  nav: {omitted_files: warn}
not_in_nav: repository/
nav:
  - Start: [Overview: index.md, install.md, tutorial.md, glossary.md]
  - Scenarios: [leo_cdn.md, real_network.md, uav_relief.md, soc_video.md, leo_routing.md, uav_d2d.md, d2d_social.md, leo_coded.md]
  - Guides: [suite.md, compare.md, environments.md, benchmarking.md, analysis.md, training.md, learners.md, extending.md, libraries.md, inputs.md]
  - Results: [leaderboard.md, need_rl.md, papers.md, speed.md]
  - Reference: [api.md, settings.md, formats.md, architecture.md, repository/CHANGELOG.md, repository/CONTRIBUTING.md]
