"""Formulas are written once, in plain symbols. This typesets them, and keeps all other text from being markup."""

import re

# It joins two equations in one formula.
AND = ", and "
LATEX = {
    "ū": r"\bar u",
    "ȳ": r"\bar y",
    "ŷ": r"\hat y",
    "ζ": r"\zeta",
    "γ": r"\gamma",
    "μ": r"\mu",
    "λ": r"\lambda",
    "φ": r"\varphi",
    "ψ": r"\psi",
    "Δ": r"\Delta",
    "Σ": r"\sum_i",
    "≤": r"\le",
    "·": r"\cdot",
    "²": "^2",
    "ᵀ": r"^\top",
    "col": r"\operatorname{col}",
    AND: r",\quad",
}
# What Markdown, HTML or MathJax would act on.
MARKUP = re.compile(r"[\\`*_{}\[\]<>|$&~#]")


def typeset(formula: str) -> str:
    """Return a formula in LaTeX. It has no vertical bar, which would end the cell of a Markdown table."""
    formula = re.sub(r"_([A-Za-z]{2,})", r"_{\\mathrm{\1}}", formula)
    formula = re.sub(r"‖(.*?)‖", r"\\lVert \1\\rVert ", formula)
    for plain, latex in LATEX.items():
        formula = formula.replace(plain, f"{latex} ")
    return formula.strip()


def literal(text: str) -> str:
    """Return Markdown that shows some text as it is, on one line."""
    # An entity would be decoded before MathJax looks for dollars, so those are also set apart.
    escaped = MARKUP.sub(lambda found: f"&#{ord(found[0])};", " ".join(text.split()))
    return escaped.replace("&#36;", "<span>&#36;</span>")
