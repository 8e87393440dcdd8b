"""Settings of the manual's site, which `make docs` builds."""

import shutil
from pathlib import Path
from typing import Any

from bayes_cq import __version__ as release

project = "bayes_cq"
html_title = f"bayes_cq {release}"
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build", "_templates", "jupyter_execute"]
templates_path, html_static_path, html_css_files = ["_templates"], ["_static"], ["tables.css"]
html_theme = "pydata_sphinx_theme"
html_theme_options = {"header_links_before_dropdown": 6}
html_show_copyright = html_show_sourcelink = False
html_sidebars: dict[str, list[str]] = {"**": []}
default_role = "code"
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True
nb_execution_timeout = 600
nb_output_stderr = "remove"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

# Sphinx reads nothing outside this folder.
_here = Path(__file__).parent
shutil.copytree(_here.parent / "notebooks", _here / "notebooks", dirs_exist_ok=True)

# These pages are plain Markdown in the repository, and are run as notebooks for the site.
_RUN = ("tutorial", "guide", "groups", "survival", "plan")
_FRONT = """---
file_format: mystnb
kernelspec: {name: python3}
mystnb: {execution_mode: force}
---
"""


def _as_notebook(_: Any, page: str, source: list[str]) -> None:
    if page in _RUN:
        source[0] = _FRONT + source[0].replace("```python\n", "```{code-cell} ipython3\n")


def setup(app: Any) -> None:
    app.connect("source-read", _as_notebook)
