"""Sphinx settings.

The source is the whole repository, so that each page's links also work as plain Markdown.
"""

import shutil
import sys
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import get_args

from numpy.typing import ArrayLike
from sphinx.application import Sphinx

project = html_title = "twr-gym"
author = copyright = "The twr-gym developers"
release = installed_version("twr-gym")

sys.path.append(str(Path(__file__).parent))
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode", "formulas"]
root_doc = "README"
include_patterns = ["*.md", "docs/**.md", "docs/**.rst", "examples/*.ipynb"]
exclude_patterns = [".*", "build", "runs", "tests"]
default_role = "literal"
myst_enable_extensions = ["html_image", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebook holds its outputs, and a test runs it
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_type_aliases = {"ArrayLike": "ArrayLike"}
python_use_unqualified_type_names = True
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "svg"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False

SIDEBAR = {
    "Start": "docs/model examples/tutorial",
    "The relay": "docs/environment docs/channels docs/traces docs/baselines",
    "Agents": "docs/training docs/evaluation docs/figures docs/export docs/benchmark docs/clients",
    "Your own model": "docs/systems docs/constraints docs/hidden",
    "Results": "docs/results docs/paper docs/speed docs/method/optimum docs/method/scoring",
    "Reference": "docs/reference/env docs/reference/agents docs/reference/results docs/reference/theory "
    "docs/files docs/glossary",
    "Development": "CHANGELOG CONTRIBUTING",
}


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        for caption, pages in SIDEBAR.items():
            entries = "\n".join(pages.split())
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def shorten_array_like(app: Sphinx, function: object, is_method: bool) -> None:
    """Written out, that type fills three lines."""
    annotations = getattr(function, "__annotations__", {})
    for name, kind in annotations.items():
        if all(part in get_args(kind) for part in get_args(ArrayLike)):
            annotations[name] = "ArrayLike | None" if type(None) in get_args(kind) else "ArrayLike"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
    app.connect("autodoc-before-process-signature", shorten_array_like)
    app.connect("build-finished", add_index)
