"""Settings of the manual's site, which `make docs` builds."""

import re
import shutil
from pathlib import Path
from typing import Any

import bayes_cq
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

# Pages are plain Markdown in the repository. Those with examples are run as notebooks for the site.
_FRONT = """---
file_format: mystnb
kernelspec: {name: python3}
mystnb: {execution_mode: force}
---
```{code-cell} ipython3
:tags: [remove-cell]
import pandas
pandas.set_option("display.width", 200, "display.max_columns", 30)
```
"""
_TARGETS = {
    f"{prefix}{name}": f"bayes_cq.{owner}.{name}"
    for owner, prefixes in (("Fit", ("fit.", "")), ("Model", ("Model.",)), ("Curves", ("Curves.",)))
    for prefix in prefixes
    for name in dir(getattr(bayes_cq, owner))
    if not name.startswith("_")
} | {
    f"{prefix}{name}": f"bayes_cq.{name}"
    for prefix in ("cq.", "")
    for name in bayes_cq.__all__
    if callable(getattr(bayes_cq, name))
}


def _linked(found: re.Match[str]) -> str:
    target = _TARGETS.get(found["name"] or "")
    return f"{{py:obj}}`{found['code']} <{target}>`" if target else found[0]


def _for_the_site(app: Any, page: str, source: list[str]) -> None:
    if not (Path(app.srcdir) / f"{page}.md").exists():
        return
    # Blocks of code, headings and links are matched first, so that their names are left alone.
    kept = r"```[\s\S]*?```|^#.*|\[[^\]\n]*\]\("
    code = r"`(?P<code>(?P<name>[\w.]+)(\([^`<|]*\))?)`|`[^`]*`"
    text = re.sub(f"{kept}|{code}", _linked, source[0], flags=re.MULTILINE)
    if "```python\n" in text:
        # A semicolon keeps a cell that ends with a plot from printing its axes.
        text = re.sub(r"(\.plot(?:\.\w+)?\(.*\))(  # .*)?\n```", r"\1;\2\n```", text)
        text = _FRONT + text.replace("```python\n", "```{code-cell} ipython3\n")
    source[0] = text


def setup(app: Any) -> None:
    app.connect("source-read", _for_the_site)
