title: Borrowing Strength
author: The Borrowing Strength authors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "_build", "**.ipynb_checkpoints"]

execute:
  # tools/outputs.py runs them: Jupyter Book's own cache would miss a change to the
  # library or the data.
  execute_notebooks: "off"
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [book/references.bib]

latex:
  latex_engine: xelatex
  use_jupyterbook_latex: false
  latex_documents:
    targetname: borrowing-strength.tex

sphinx:
  recursive_update: true
  local_extensions:
    tools.generated: .
    tools.outputs: .
    tools.printed: .
    tools.site: .
    tools.slides: .
    tools.terms: .
  extra_extensions:
    - sphinx-mathjax-offline
    - sphinx_exercise
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
  config:
    nb_render_markdown_format: myst
    nb_merge_streams: true
    myst_heading_anchors: 3
    math_numfig: true
    numfig_format:
      section: Chapter %s
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    # Other packages' types cannot be linked without the network.
    nitpick_ignore_regex: [["py:class", "(numpy|pandas)\\..*|ndarray|sequence|mapping"]]
    default_role: code
    toc_object_entries_show_parents: hide
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_param: false
    napoleon_use_rtype: false
    napoleon_use_ivar: true
    latex_elements:
      extraclassoptions: openany
      figure_align: H
      printindex: ""
      fontpkg: >-
        \setmainfont{FreeSerif}[Extension=.otf, UprightFont=*, ItalicFont=*Italic,
        BoldFont=*Bold, BoldItalicFont=*BoldItalic]
        \setsansfont{FreeSans}[Extension=.otf, UprightFont=*, ItalicFont=*Oblique,
        BoldFont=*Bold, BoldItalicFont=*BoldOblique]
        \setmonofont{DejaVu Sans Mono}[Scale=0.88]
      fvset: \fvset{fontsize=\small}
      tableofcontents: \renewcommand{\contentsname}{Contents}\sphinxtableofcontents
      # A citation in a caption needs a robust link.
      preamble: >-
        \setcounter{tocdepth}{0}\renewcommand{\thepart}{\arabic{part}}
        \usepackage{etoolbox}\AtBeginDocument{\robustify\hyperlink}
    html_static_path: [book/_static]
    html_css_files: [book.css, sliders.css]
    html_js_files: [equations.js, landing.js, glossary.js, terms.js, search.js]
    html_theme_options:
      navbar_persistent: []
