"""Sphinx's settings. Build the site with ``sphinx-build -W docs build/site``."""

import gym_typemating

project = "gym-typemating"
author = "The gym-typemating authors"
release = gym_typemating.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"
# Inherited docstrings would be Gymnasium's and SB3's, written for their own sites.
autodoc_inherit_docstrings = False
# The jax extra pins Gymnasium, so the site is built without it.
autodoc_mock_imports = ["flax", "gymnax", "jax"]
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
