"""Engines write the paths of a model as traces. They know nothing of measures."""
