"""Two-sex and eco-evolutionary demography from life-cycle graphs.

Build a `LifeCycle`, `compile` it into a `Model`, and hand that to an analysis such as `Dynamics`.
Only the names exported here and in `lcgraph.catalog` are public.
"""

from lcgraph import catalog, stored
from lcgraph.analysis.database.collection import Compadre, read_compadre
from lcgraph.analysis.dynamics.attractor import Attractor
from lcgraph.analysis.dynamics.bifurcation import Bifurcation
from lcgraph.analysis.dynamics.branches import Branches
from lcgraph.analysis.dynamics.dynamics import Dynamics
from lcgraph.analysis.dynamics.effort import MaximumYield
from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.dynamics.projection import Trajectory
from lcgraph.analysis.dynamics.thresholds import StabilityChange
from lcgraph.analysis.environments.environment import Catastrophe, Environment
from lcgraph.analysis.environments.laws import Beta, Gamma, LogNormal
from lcgraph.analysis.environments.ltre import LTRE
from lcgraph.analysis.environments.stochastic import SimulatedGrowth, StochasticGrowth
from lcgraph.analysis.estimation.estimate import Estimate
from lcgraph.analysis.estimation.fates import estimate
from lcgraph.analysis.estimation.fitting import fit
from lcgraph.analysis.genetics.blocks import VecPermutation
from lcgraph.analysis.genetics.crosses import cross
from lcgraph.analysis.genetics.polymorphism import Polymorphism, VerdictChange
from lcgraph.analysis.invasion.invasion import Invasion
from lcgraph.analysis.invasion.maps import GradientField, Pairwise
from lcgraph.analysis.invasion.strategies import SingularStrategies, SingularStrategy
from lcgraph.analysis.life_history.life_history import LifeHistory
from lcgraph.analysis.sensitivity.sensitivity import Sensitivity
from lcgraph.analysis.sensitivity.transient import TransientSensitivity
from lcgraph.analysis.simulation.branching import Branching
from lcgraph.analysis.simulation.runs import Runs
from lcgraph.analysis.simulation.scenarios import Scenarios
from lcgraph.analysis.simulation.simulation import Simulation
from lcgraph.analysis.sweeps.sweep import sweep
from lcgraph.analysis.transients import Transients
from lcgraph.compilers.pipeline import compile
from lcgraph.documents import notebook
from lcgraph.documents.files import load
from lcgraph.documents.report import report
from lcgraph.drawing.charts import chart
from lcgraph.drawing.diagram import Diagram
from lcgraph.errors import (
    ConvergenceError,
    InputError,
    LcgraphError,
    LcgraphWarning,
    LimitError,
    UndefinedError,
)
from lcgraph.expressions.parsing import expression
from lcgraph.expressions.tree import Expression
from lcgraph.graph.axes import Mesh, Normal
from lcgraph.graph.broods import Bernoulli, Litter, NegativeBinomial
from lcgraph.graph.edges import Birth, Harvest, Mating, Transition
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.graph.mating_functions import (
    FemaleDominance,
    GeometricMean,
    HarmonicMean,
    HolderMean,
    MaleDominance,
    Minimum,
    Sigmoid,
)
from lcgraph.graph.nodes import Genotype, Sex, Stage, Union
from lcgraph.graph.preferences import Assortative, Biased, Random
from lcgraph.io.files import read_life_table, read_matrices, read_matrix, read_parameters
from lcgraph.io.matrices import from_matrices, from_matrix
from lcgraph.model.diagnosis import Diagnosis
from lcgraph.model.matrices import Matrices
from lcgraph.model.model import Model
from lcgraph.transforms.sexes import two_sex

__version__ = "0.1.0"

__all__ = [
    "LTRE",
    "Assortative",
    "Attractor",
    "Bernoulli",
    "Beta",
    "Biased",
    "Bifurcation",
    "Birth",
    "Branches",
    "Branching",
    "Catastrophe",
    "Compadre",
    "ConvergenceError",
    "Diagnosis",
    "Diagram",
    "Dynamics",
    "Environment",
    "Equilibrium",
    "Estimate",
    "Expression",
    "FemaleDominance",
    "Gamma",
    "Genotype",
    "GeometricMean",
    "GradientField",
    "HarmonicMean",
    "Harvest",
    "HolderMean",
    "InputError",
    "Invasion",
    "LcgraphError",
    "LcgraphWarning",
    "LifeCycle",
    "LifeHistory",
    "LimitError",
    "Litter",
    "LogNormal",
    "MaleDominance",
    "Mating",
    "Matrices",
    "MaximumYield",
    "Mesh",
    "Minimum",
    "Model",
    "NegativeBinomial",
    "Normal",
    "Pairwise",
    "Polymorphism",
    "Random",
    "Runs",
    "Scenarios",
    "Sensitivity",
    "Sex",
    "Sigmoid",
    "SimulatedGrowth",
    "Simulation",
    "SingularStrategies",
    "SingularStrategy",
    "StabilityChange",
    "Stage",
    "StochasticGrowth",
    "Trajectory",
    "TransientSensitivity",
    "Transients",
    "Transition",
    "UndefinedError",
    "Union",
    "VecPermutation",
    "VerdictChange",
    "catalog",
    "chart",
    "compile",
    "cross",
    "estimate",
    "expression",
    "fit",
    "from_matrices",
    "from_matrix",
    "load",
    "read_compadre",
    "read_life_table",
    "read_matrices",
    "read_matrix",
    "read_parameters",
    "report",
    "sweep",
    "two_sex",
]

stored.register()
notebook.register()
