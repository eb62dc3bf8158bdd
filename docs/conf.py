"""The manual as a site that needs no network: `sphinx-build -EW docs site`."""

import re
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

sys.path.insert(0, str(Path(__file__).parents[1]))

from raresim_core.version import __version__

project = html_title = "raresim"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
# Only what GitHub reads too, and its anchors.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "code"  # docstrings quote names as Markdown does
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseException, tuple",
    "exclude-members": "__init__, __new__",
}
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_class_signature = "separated"
napoleon_numpy_docstring = False
napoleon_use_ivar = True
add_module_names = False
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_logo = html_favicon = "../assets/logo.svg"
html_theme_options = {"light_css_variables": {"code-font-size": "73%"}}  # 100 columns fit
html_static_path = ["tools/site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # a page that is opened as a file cannot fetch the others
html_math_renderer = "mathml"


def mathml(formula: nodes.Element, display: str) -> str:
    """With TeX's spacing, which browsers do not give to a slash, a bar or a function's name."""
    markup = convert(formula.astext(), display=display)
    markup = re.sub(r"<mo\b[^>]*>(/|&#x0002F;|&#x0007C;)</mo>", r"<mi>\1</mi>", markup)
    return re.sub(r"<mi>(ln)</mi>", r"<mo lspace='0.1em' rspace='0.17em'>\1</mo>", markup)


def write_inline(page: HTML5Translator, formula: nodes.math) -> None:
    page.body.append(mathml(formula, "inline"))
    raise nodes.SkipNode


def write_displayed(page: HTML5Translator, formula: nodes.math_block) -> None:
    page.body.append(f"<div class='equation'>{mathml(formula, 'block')}</div>")
    raise nodes.SkipNode


def read_as_prose(
    app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """The docstrings are plain text, so undo what Sphinx would read into them."""
    # |x| is an absolute value, and not a substitution.
    lines[:] = [re.sub(r"(?<!\S)\|(?=\S)", r"\\|", line) for line in lines]
    if what in ("property", "attribute") and lines:
        lines[0] = f": {lines[0]}"  # the words before a colon would be taken for its type


def setup(app: Sphinx) -> None:
    """Browsers typeset MathML themselves, so equations need no script and no web font."""
    app.add_html_math_renderer("mathml", (write_inline, None), (write_displayed, None))
    app.connect("autodoc-process-docstring", read_as_prose, priority=400)  # before napoleon
