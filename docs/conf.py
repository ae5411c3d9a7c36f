"""How Sphinx makes a site of these pages: `make docs`. It loads nothing from the network, built or read."""

import re
from itertools import groupby
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import opfpy

project, release = "opfpy", opfpy.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The pages keep to the Markdown that GitHub shows.
myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
smartquotes_action = "D"  # a quoted value must stay fit to copy

default_role = "code"
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # the docstrings give the types, in words
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows several names in one entry
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "opfpy"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False

_ROW = re.compile(r"^\| ?(.*?) ?\| \[(.*?)\]\(docs/(\S+?)\.\w+\)", re.MULTILINE)


def add_contents(app, page, source):
    """The sidebar is the README's table of pages, so a page that it lacks fails the build."""
    if page != app.config.root_doc:
        return
    readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
    part, rows = "", []
    for named, title, target in _ROW.findall(readme):
        part = named or part
        rows.append((part, f"{title} <{'self' if target == page else target}>"))
    for part, own in groupby(rows, lambda row: row[0]):
        entries = "\n".join(entry for _, entry in own)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{entries}\n```\n"


def write_mathml(writer, node):
    """Browsers draw MathML themselves, where MathJax would come from a CDN."""
    formula = convert(node.astext(), display="block")
    if unknown := re.findall(r"\\\w+", formula):
        raise ValueError(f"{node.source}:{node.line}: no MathML for {unknown[0]}")
    writer.body.append(f'<div class="formula">{formula}</div>')
    raise nodes.SkipNode


def keep_bars(app, kind, name, value, options, lines):
    """In a docstring, |PMAX| is a magnitude and not reStructuredText's substitution."""
    lines[:] = [re.sub(r"\|(?=\w+\|)", r"\\|", line) for line in lines]


def skip_tuple_field(app, kind, name, value, skip, options):
    """Its class describes it."""
    return skip or (value.__doc__ or "").startswith("Alias for field number")


def setup(app):
    app.connect("autodoc-skip-member", skip_tuple_field)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("source-read", add_contents)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
