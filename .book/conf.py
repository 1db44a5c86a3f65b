"""Sphinx's settings for `make book`. The pages are the notebooks, the READMEs and the API."""

import re
from pathlib import Path

from docutils import nodes

# Each part of the course, with the number of its first notebook. A new one finds its own place.
PARTS = {"The method": "", "The paper's experiments": "05", "Past the paper": "13"}
LOOK_UP = ["pgdpo_lib/api", "pgdpo_lib/README", "params/README", "outputs/README"]

project = html_title = "pgdpo"
extensions = ["myst_nb", "sphinx-mathjax-offline", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "notebooks/*.ipynb", *(f"{page}.*" for page in LOOK_UP)]
exclude_patterns = [".*", "outputs/*/*", "notebooks/out.ipynb"]

nb_execution_mode = "off"
nb_merge_streams = True
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 6  # GitHub's names for the headings
highlight_language = "text"
smartquotes = False  # they would turn --table into a dash
# Typeset only what was parsed as maths, so that dollar signs in a cell's output stay text.
mathjax3_config = {"startup": {"elements": [".math"]}}

autodoc_default_options = {"members": True, "member-order": "groupwise"}
autodoc_preserve_defaults = True
add_module_names = False
python_use_unqualified_type_names = True
default_role = "py:obj"  # a public name in a docstring becomes a link, and any other stays code
toc_object_entries_show_parents = "hide"

templates_path = ["templates"]
html_additional_pages = {"index": "index.html"}
html_static_path = ["static"]
html_css_files = ["book.css"]
html_use_index = False
html_sourcelink_suffix = ""
html_theme = "sphinx_book_theme"
html_context = {"default_mode": "light"}  # as the figures are
html_theme_options = {"home_page_in_toc": True, "navbar_persistent": [], "footer_content_items": []}


def add_contents(app, page, source):
    """Give the first page the navigation, which has no place in a README."""
    if page != root_doc:
        return
    parts = {caption: [] for caption in PARTS}
    for notebook in sorted(app.env.found_docs - {root_doc, *LOOK_UP}):
        *_, caption = (part for part, first in PARTS.items() if first <= Path(notebook).name)
        parts[caption].append(notebook)
    parts["For look-up"] = [page for page in LOOK_UP if page in app.env.found_docs]
    for caption, pages in parts.items():
        lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""]
        source[0] += "\n".join(lines)


def keep_equations_as_written(app, tree):
    r"""Sphinx would wrap an equation of several lines in `split`, where `\tag` is an error."""
    for equation in tree.findall(nodes.math_block):
        equation[:] = [nodes.Text(rf"\[{equation.astext()}\]")]
        equation["no-wrap"] = equation["nowrap"] = True


def keep_numbers_whole(app, tree):
    """A browser would break 1e-3 at its minus sign, to narrow a table."""
    for cell in tree.findall(nodes.entry):
        if re.search(r"\de-\d", cell.astext()) and len(cell.astext()) < 40:
            cell["classes"].append("text-nowrap")


def skip_tuple_fields(app, what, name, member, skip, options):
    """A named tuple's fields are in its own docstring, and their own say only "Alias for field"."""
    return skip or (getattr(member, "__doc__", None) or "").startswith("Alias for field")


def setup(app):
    app.connect("autodoc-skip-member", skip_tuple_fields)
    app.connect("source-read", add_contents)
    app.connect("doctree-read", keep_equations_as_written)
    app.connect("doctree-read", keep_numbers_whole)
