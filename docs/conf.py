"""Sphinx settings.

The source is the whole repository, so that each page's links also work as plain Markdown.
"""

import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

from sphinx.application import Sphinx

project = html_title = "twr-gym"
author = copyright = "The twr-gym developers"
release = installed_version("twr-gym")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/*.rst", "examples/*.ipynb"]
exclude_patterns = [".*", "build", "runs", "tests"]
default_role = "literal"
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebook holds its outputs, and a test runs it
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False

SIDEBAR = {
    "Guide": "examples/tutorial docs/environment docs/channels docs/traces docs/baselines docs/training "
    "docs/evaluation docs/benchmark docs/clients",
    "Results": "docs/results docs/theory docs/speed",
    "Reference": "docs/api docs/reference docs/glossary docs/files",
    "Development": "CONTRIBUTING docs/architecture",
}


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        for caption, pages in SIDEBAR.items():
            entries = "\n".join(pages.split())
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", add_index)
