"""The report as one HTML file that needs nothing else."""

import base64
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from ..evaluation.scores import FORMAT_VERSION, Scores
from . import plots, style, tables
from .notes import notes


def report(results: Scores, policy_images: dict[str, bytes]) -> str:
    """`policy_images` holds a PNG for each scenario name that has one."""
    sections = []
    for comparison in results.comparisons:
        images = {"Rate against delay": style.image(plots.delay_figure([comparison]), dpi=100)}
        if tables.has_curves(comparison):
            images = {"Learning curves": style.image(plots.curves_figure([comparison]), dpi=100)} | images
        if comparison.name in policy_images:
            images["Policy maps"] = policy_images[comparison.name]
        sections.append(
            {
                "title": comparison.title,
                "tables": [tables.scores(comparison), tables.differences(comparison)],
                "notes": notes(comparison),
                "images": {name: base64.b64encode(png).decode() for name, png in images.items()},
            }
        )
    source = files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True).from_string(source)
    leaderboard = tables.leaderboard(results.comparisons)
    return template.render(
        results=results, leaderboard=leaderboard, sections=sections, version=FORMAT_VERSION
    )
