"""Users' solvers and values."""
