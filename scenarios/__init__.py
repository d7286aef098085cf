"""What is asked: laws, models, measures and scenario files."""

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
from .spec.features import Feature
from .spec.functions import Function, Piece, indicator, piece_at, proportional
from .spec.laws import Process
from .spec.laws.correlated import MAP, RAP
from .spec.laws.deterministic import Deterministic
from .spec.laws.empirical import Empirical
from .spec.laws.erlang import Erlang
from .spec.laws.exponential import Exponential, Poisson
from .spec.laws.gamma import Gamma
from .spec.laws.geometric import Geometric
from .spec.laws.hyperexponential import Hyperexponential
from .spec.laws.law import Law
from .spec.laws.lognormal import Lognormal
from .spec.laws.marked import BMAP, MMAP
from .spec.laws.pareto import Pareto
from .spec.laws.phase_type import ME, PH
from .spec.laws.point_process import PointProcess, Renewal
from .spec.laws.uniform import Uniform
from .spec.laws.weibull import Weibull
from .spec.measures import Measure
from .spec.measures.abandonment import AbandonmentProbability
from .spec.measures.finiteness import tail_index
from .spec.measures.loss import LossProbability
from .spec.measures.measure import BaseMeasure
from .spec.measures.reward import Reward
from .spec.measures.state import Expectation, LevelDistribution, MeanLevel, PhaseDistribution, StateMeasure
from .spec.measures.statistics import Distribution, Mean, Moment, Quantile, QuantityMeasure, Tail, Variance
from .spec.measures.targets import Deviation, FirstPassage
from .spec.measures.throughput import Throughput
from .spec.measures.waiting import MeanWaitingTime, WaitingTime, WaitMeasure
from .spec.models import Model
from .spec.models.banded import Band, Banded, Jump
from .spec.models.blocks import QBD, BlockModel, MarkedQBD, RapQBD
from .spec.models.customers import CustomerClass
from .spec.models.entries import Levels, Marked, PerLevel
from .spec.models.fluid import Fluid
from .spec.models.model import LevelModel
from .spec.models.multi import Face, MultiQBD, Step
from .spec.models.queue import Queue
from .spec.questions import Quantity, Question, Statistic
from .spec.serving import Serves
from .spec.starts import Start
from .tabulation import function_of

__all__ = [
    "BMAP",
    "MAP",
    "ME",
    "MMAP",
    "PH",
    "QBD",
    "RAP",
    "AbandonmentProbability",
    "Array",
    "Band",
    "Banded",
    "BaseMeasure",
    "BlockModel",
    "ConvergenceError",
    "CustomerClass",
    "DeclinedError",
    "Deterministic",
    "Deviation",
    "Distribution",
    "Empirical",
    "Erlang",
    "Expectation",
    "Exponential",
    "Face",
    "Feature",
    "FirstPassage",
    "Fluid",
    "Function",
    "Gamma",
    "Geometric",
    "Hyperexponential",
    "InputError",
    "Jump",
    "Law",
    "LevelDistribution",
    "LevelModel",
    "Levels",
    "Lognormal",
    "LossProbability",
    "Marked",
    "MarkedQBD",
    "Mean",
    "MeanLevel",
    "MeanWaitingTime",
    "Measure",
    "Model",
    "Moment",
    "MultiQBD",
    "NegativeIntensityError",
    "Pareto",
    "PerLevel",
    "PhaseDistribution",
    "Piece",
    "Point",
    "PointProcess",
    "Poisson",
    "Process",
    "QbdlabError",
    "Quantile",
    "Quantity",
    "QuantityMeasure",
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
    "Tail",
    "Throughput",
    "Uniform",
    "UnstableModelError",
    "Variance",
    "WaitMeasure",
    "WaitingTime",
    "Weibull",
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
    "tail_index",
    "template",
    "to_toml",
]
