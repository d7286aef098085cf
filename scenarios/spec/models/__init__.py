"""Models: queues, and chains that are given by their blocks."""

from typing import Annotated

from ...fields.kinds import OneOf
from . import banded, blocks, fluid, multi, queue
from .model import LevelModel

_Listed = (
    queue.Queue | blocks.QBD | blocks.MarkedQBD | blocks.RapQBD | multi.MultiQBD | banded.Banded | fluid.Fluid
)
"""The models that a file may name."""

Model = Annotated[_Listed, OneOf(LevelModel, _Listed)]
"""The type of a scenario's `model`."""
