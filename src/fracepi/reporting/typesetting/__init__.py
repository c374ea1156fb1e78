"""Formulas and prose, set as MathML for the page and as LaTeX for a manuscript."""
