"""Settings of the site that `make docs` builds from the README, the manual, the notebooks and the docstrings."""

project = html_title = "casadi-ddkpc"
copyright = "The casadi-ddkpc developers"
root_doc = "docs/site/index"
extensions = ["myst_nb", "sphinx-mathjax-offline", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/site/*.rst", "notebooks/*.ipynb"]
html_theme = "furo"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
html_static_path = ["style.css"]
html_css_files = ["style.css"]
# The notebooks show their stored output. Their widgets need a kernel, so no script for those is fetched.
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
nb_ipywidgets_js: dict = {}
default_role = "literal"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True

PUBLIC_MODULES = {
    "Top level": "casadi_ddkpc",
    "excitation": "casadi_ddkpc.data.excitation",
    "kernels": "casadi_ddkpc.kernels",
    "plots": "casadi_ddkpc.plots",
    "rig": "casadi_ddkpc.rig",
    "plants": "casadi_ddkpc.plants",
    "studies": "casadi_ddkpc.studies",
}


def keep_colons(app, what, name, member, options, lines):
    """Napoleon takes all before the first colon of a property's docstring for its type. Hide the colon."""
    if what in ("property", "attribute") and lines:
        lines[0] = lines[0].replace(": ", "\N{RATIO} ")


def append_docstrings(app, page, source):
    """Complete the API reference with the docstrings of the public modules."""
    if page == "docs/api":
        source[0] += "\n## Signatures and docstrings\n"
        for name, module in PUBLIC_MODULES.items():
            source[0] += f"\n### {name}\n\n```{{eval-rst}}\n.. automodule:: {module}\n```\n"


def setup(app):
    app.connect("source-read", append_docstrings)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
