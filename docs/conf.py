"""The settings of the site that `make docs` builds."""

import re
from pathlib import Path

from storage_env import __version__

project, release = "storage-env", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["_build", "gallery"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` saves their output

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give units, which types do not
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
add_module_names = False  # the headings name the modules
toc_object_entries_show_parents = "hide"
# Plain lists, in which one line may describe several names.
napoleon_use_param = False
napoleon_custom_sections = [
    ("Attributes", "params_style"),
    *("Action", "Observation", "Reward", "Episodes", "Info"),  # of StorageEnv
]
default_role = "literal"  # as backticks mean in Markdown

html_theme, html_title = "furo", "storage-env"
html_show_copyright = False

_FROM_THE_ROOT = {"index": "README.md", "contributing": "CONTRIBUTING.md"}


def _add_root_pages(app, name: str, source: list[str]) -> None:
    """Put a page of the repository's root in place of a stub's opening, and move its links."""
    if name not in _FROM_THE_ROOT:
        return
    text = (Path(__file__).parents[1] / _FROM_THE_ROOT[name]).read_text("utf-8")
    text = re.sub(r"\]\((?!http|#)", "](../", text).replace("](../docs/", "](")
    text = text.replace("](../CONTRIBUTING.md", "](contributing.md")
    source[0] = text + "\n" + "".join(source[0].partition("```{toctree}")[1:])


def setup(app) -> None:
    app.connect("source-read", _add_root_pages)
