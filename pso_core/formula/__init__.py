"""Formulas: text, parsed and compiled to a program that the vector kernels run."""
