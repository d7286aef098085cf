"""The engine of Markov models with one level: its rules, its tables, and its ways to move many paths."""
