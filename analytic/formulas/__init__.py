"""Solvers that evaluate the classical formulas for queues with Poisson arrivals and laws of any kind."""

from .erlang_a import ErlangASolver
from .infinite_servers import InfiniteServersSolver
from .mg1 import MG1FormulasSolver
from .product_form import ProductFormSolver

__all__ = ["ErlangASolver", "InfiniteServersSolver", "MG1FormulasSolver", "ProductFormSolver"]
