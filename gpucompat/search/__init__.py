"""Antecedent search. Knows blocks, not files."""
