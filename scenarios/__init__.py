"""What is asked: processes, models, measures and scenario files."""

from .errors import (
    ConvergenceError,
    DeclinedError,
    InputError,
    NegativeIntensityError,
    QbdlabError,
    ScenarioError,
    SolverError,
    UnstableModelError,
)
from .fields.arrays import Array
from .io.reading import catalogue, load, load_all
from .io.schema import json_schema
from .io.writing import save, template, to_toml
from .scenario import Point, Scenario, Sweep
from .spec import features, questions
from .spec.entries import Levels, Marked
from .spec.features import Feature
from .spec.functions import Function, Piece, indicator, piece_at, proportional
from .spec.measures import (
    BaseMeasure,
    Deviation,
    Expectation,
    FirstPassage,
    LevelDistribution,
    LossProbability,
    MeanLevel,
    MeanWaitingTime,
    Measure,
    PhaseDistribution,
    Reward,
    StateMeasure,
    WaitingTime,
    WaitMeasure,
)
from .spec.models import QBD, BlockModel, Face, MarkedQBD, Model, MultiQBD, Queue, RapQBD, Step
from .spec.processes import (
    MAP,
    ME,
    PH,
    RAP,
    Erlang,
    Exponential,
    Geometric,
    Hyperexponential,
    PointProcess,
    Poisson,
    Process,
    Renewal,
)
from .spec.questions import Quantity, Question, Statistic
from .spec.serving import Serves
from .spec.starts import Start
from .tabulation import function_of

__all__ = [
    "MAP",
    "ME",
    "PH",
    "QBD",
    "RAP",
    "Array",
    "BaseMeasure",
    "BlockModel",
    "ConvergenceError",
    "DeclinedError",
    "Deviation",
    "Erlang",
    "Expectation",
    "Exponential",
    "Face",
    "Feature",
    "FirstPassage",
    "Function",
    "Geometric",
    "Hyperexponential",
    "InputError",
    "LevelDistribution",
    "Levels",
    "LossProbability",
    "Marked",
    "MarkedQBD",
    "MeanLevel",
    "MeanWaitingTime",
    "Measure",
    "Model",
    "MultiQBD",
    "NegativeIntensityError",
    "PhaseDistribution",
    "Piece",
    "Point",
    "PointProcess",
    "Poisson",
    "Process",
    "QbdlabError",
    "Quantity",
    "Question",
    "Queue",
    "RapQBD",
    "Renewal",
    "Reward",
    "Scenario",
    "ScenarioError",
    "Serves",
    "SolverError",
    "Start",
    "StateMeasure",
    "Statistic",
    "Step",
    "Sweep",
    "UnstableModelError",
    "WaitMeasure",
    "WaitingTime",
    "catalogue",
    "features",
    "function_of",
    "indicator",
    "json_schema",
    "load",
    "load_all",
    "piece_at",
    "proportional",
    "questions",
    "save",
    "template",
    "to_toml",
]
