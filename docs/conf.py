"""Settings of the manual's site, which `make docs` builds."""

import shutil
from pathlib import Path

from bayes_cq import __version__ as release

project = "bayes_cq"
html_title = f"bayes_cq {release}"
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build", "jupyter_execute"]
html_theme = "pydata_sphinx_theme"
html_theme_options = {"header_links_before_dropdown": 6}
html_show_copyright = html_show_sourcelink = False
html_sidebars: dict[str, list[str]] = {"**": []}
default_role = "code"
myst_heading_anchors = 3
nb_execution_mode = "off"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

# Sphinx reads nothing outside this folder.
_here = Path(__file__).parent
shutil.copytree(_here.parent / "notebooks", _here / "notebooks", dirs_exist_ok=True)
