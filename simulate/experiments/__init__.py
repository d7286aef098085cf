"""Experiments choose which paths to draw and what to observe on them."""
