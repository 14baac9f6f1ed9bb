"""The site: `sphinx-build -W docs site`."""

import jaxrd

project, release, author = "jaxrd", jaxrd.__version__, "The jaxrd maintainers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say what each option takes, in words
napoleon_use_ivar = True
html_theme, html_title = "furo", "jaxrd"
html_show_copyright = html_show_sourcelink = False
