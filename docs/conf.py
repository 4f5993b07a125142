"""Sphinx settings. The site needs no network: formulas become MathML when it is built."""

import logging
from pathlib import Path

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

import monotone

project = "monotone"
release = monotone.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build", "sg_execution_times.rst"]
default_role = "literal"
html_theme = "furo"
html_title = "monotone"
html_show_copyright = False
html_math_renderer = "mathml"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
doctest_global_setup = f"root = {str(Path(__file__).resolve().parents[1])!r}"
sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
    "within_subsection_order": "FileNameSortKey",
    "notebook_extensions": set(),
    "show_signature": False,
}


def mathml(display):
    def visit(translator, node):
        markup = convert(node.astext(), display=display)
        translator.body.append(f"<p>{markup}</p>" if display == "block" else markup)
        raise SkipNode

    return visit, None


def keep_bars(app, what, name, value, options, lines):
    """In a docstring, bars are absolute values and not substitutions."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def setup(app):
    logging.getLogger("monotone").setLevel(logging.WARNING)
    app.connect("autodoc-process-docstring", keep_bars)
    app.add_html_math_renderer("mathml", mathml("inline"), mathml("block"))
