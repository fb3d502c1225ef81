"""The fitting engine: formulas, families, fields and the Laplace approximation."""
