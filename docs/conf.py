"""Sphinx's settings; `make docs` builds the site. Its source is the whole checkout, so links work as in Markdown."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

import charisdrp

project = "charisdrp"
release = charisdrp.__version__
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**", "plugins/*/README.md", "plugins/*/docs/**"]
exclude_patterns = [".*", "build", "demo"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "none"
smartquotes = False  # they would turn the two hyphens of an option into a dash
default_role = "code"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_math_renderer = "mathml"
# Those that Linux, macOS and Windows bring; a text font would misplace indices.
MATH_FONTS = "'Latin Modern Math', 'STIX Two Math', 'Cambria Math', 'DejaVu Math TeX Gyre', math"


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """Make the sidebar from the index's own sections and links; a page that it leaves out fails the build."""
    if name != root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = dict.fromkeys(re.findall(r"\]\(([^)#:]+)\.md\)", section))
        if caption == "Plugins":
            found = sorted(Path(app.srcdir).glob("plugins/*/README.md")) + sorted(
                app.srcdir.glob("plugins/*/docs/*.md")
            )
            pages |= dict.fromkeys(f"../{path.relative_to(app.srcdir).with_suffix('')}" for path in found)
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])


def _write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no script and no network for it."""
    is_block = isinstance(node, nodes.math_block)
    latex = re.sub(r"\\(begin|end)\{aligned\}", r"\\\1{align*}", node.astext()).replace(r"\tag", r"\qquad\tag")
    mathml = convert(latex, display="block" if is_block else "inline")
    if unknown := re.findall(r"\\[A-Za-z]+", mathml):
        logging.getLogger(__name__).warning("no MathML for %s", ", ".join(unknown), location=node)
    style = f"font-family: {MATH_FONTS}" + ("; padding: 0.6em 0; overflow-x: auto" if is_block else "")
    writer.body.append(mathml.replace("<math ", f'<math style="{style}" ', 1))
    raise nodes.SkipNode


def _write_front_door(app: Sphinx, _: Any) -> None:
    page = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html"><title>{project}</title>\n'
    (app.outdir / "index.html").write_text(page, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer(html_math_renderer, (_write_mathml, None), (_write_mathml, None))
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _write_front_door)
