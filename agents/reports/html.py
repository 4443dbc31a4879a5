"""Results as HTML: a report that needs no other file, and tables for a notebook."""

import base64
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..evaluation.scores import FORMAT_VERSION, Scores
from . import tables
from .notes import notes


def report(results: Scores, images: dict[str, dict[str, bytes]]) -> str:
    """`images` holds each scenario's PNGs by their captions."""
    encoded = {
        name: {caption: base64.b64encode(png).decode() for caption, png in its.items()}
        for name, its in images.items()
    }
    return _render("report", results, summary=tables.summary(results.comparisons), images=encoded)


def notebook(results: Scores) -> str:
    several = len(results.comparisons) > 1
    return _render("notebook", results, summary=tables.summary(results.comparisons) if several else {})


def _render(name: str, results: Scores, **values: Any) -> str:
    sections = [
        {
            "name": each.name,
            "title": each.title,
            "tables": [tables.scores(each), tables.differences(each)],
            "notes": notes(each),
        }
        for each in results.comparisons
    ]
    templates = Environment(
        loader=PackageLoader(__package__, ""), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    template = templates.get_template(f"{name}.html.jinja")
    return template.render(results=results, sections=sections, version=FORMAT_VERSION, **values)
