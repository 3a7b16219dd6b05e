"""Sphinx's settings for `make docs`. Nothing here uses the network."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = html_title = "isac-gym"
release = metadata.version("isac-gym")
extensions = ["myst_nb", "sphinx.ext.autodoc", "markdown_docstrings", "public_names", "repository_links"]

myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebook is stored with its outputs, and the tests run it
smartquotes = False  # it would turn --option into a dash

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_inherit_docstrings = False
python_use_unqualified_type_names = True
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
