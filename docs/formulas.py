"""A Sphinx extension that typesets formulas as SVG, so that the pages need no script, font or network."""

from html import escape

import ziamath
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

_SIZE = 17  # pixels, which matches the theme's text


def _visit(translator: HTML5Translator, node: nodes.Element) -> None:
    source, is_inline = " ".join(node.astext().split()), isinstance(node, nodes.math)
    formula = ziamath.Latex(source, size=_SIZE, color="currentColor", inline=is_inline)
    _, top, _, height = map(float, formula.svgxml().attrib["viewBox"].split())  # the baseline is at 0
    tag = "span" if is_inline else "div"
    drawing = formula.svg().replace("<svg ", f'<svg style="vertical-align: {-top - height:.1f}px" ', 1)
    translator.body.append(
        f'<{tag} class="formula" role="img" aria-label="{escape(source)}">{drawing}</{tag}>'
    )
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    ziamath.config.svg2 = False  # shared symbols would clash between the formulas of a page
    app.add_html_math_renderer("svg", (_visit, None), (_visit, None))
    return {"parallel_read_safe": True}
