"""The matrices G, R and U of a level-independent QBD."""

from .matrices import FundamentalMatrices, fundamental_matrices

__all__ = ["FundamentalMatrices", "fundamental_matrices"]
