"""Sphinx's settings for `make book`, which builds the README, the stored notebooks and docs/ into one site.

The pages are written for GitHub and Jupyter. The hooks below adapt them, so that no page holds Sphinx's own markup.
"""

import json
import re
import shutil
from pathlib import Path
from urllib.parse import unquote

from myst_parser.mdit_to_docutils.base import default_slugify

project = html_title = "dynalloc"
root_doc = "README"
include_patterns = ["README.md", "notebooks/*.ipynb", "docs/*.md", "paper_figures/index.md"]
exclude_patterns = [".*", "build"]
extensions = ["myst_nb", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]

nb_execution_mode = "off"  # `make reproduce` runs the notebooks
nb_render_markdown_format = "myst"
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_labels = False
myst_heading_anchors = 4

html_theme = "sphinx_book_theme"
html_theme_options = {"home_page_in_toc": True, "show_toc_level": 2}
html_show_copyright = False
html_static_path, html_css_files = ["book.css"], ["book.css"]

RECORD = "application/vnd.dynalloc.claim+json"  # a verdict as data, beside the same in Markdown
CONTENTS = {"Notebooks": ["notebooks/*"], "Manual": ["docs/*", "paper_figures/index"]}


def adapt(app, name, source):
    """Turn Jupyter's anchors into the site's, drop what is not for display, and hang the contents on the README."""
    text = re.sub(r"\.ipynb#([^)\s]+)", lambda link: ".ipynb#" + default_slugify(unquote(link[1])), source[0])
    text = text.replace("```csv\n", "```text\n")
    if name.startswith("notebooks/"):
        text = json.dumps(json.loads(text, object_hook=lambda data: {k: v for k, v in data.items() if k != RECORD}))
    if name == root_doc:
        for caption, patterns in CONTENTS.items():
            text += "\n".join(["", "```{toctree}", ":glob:", ":hidden:", f":caption: {caption}", *patterns, "```", ""])
    source[0] = text


def add_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", adapt)
    app.connect("build-finished", add_front_page)
