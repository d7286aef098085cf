"""Experiments that are steered to what a plain run seldom sees: its estimate, and the audit of plain runs."""
