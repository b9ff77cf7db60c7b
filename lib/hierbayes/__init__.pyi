from . import distributions as distributions
from . import laplace as laplace
from . import plots as plots
from . import shrinkage as shrinkage
from .answers import answer_key as answer_key
from .answers import check_answer as check_answer
from .datasets import describe as describe
from .datasets import list_datasets as list_datasets
from .datasets import load as load
from .errors import BoundaryWarning as BoundaryWarning
from .errors import ConvergenceError as ConvergenceError
from .errors import ImproperPosteriorError as ImproperPosteriorError
from .errors import LedgerError as LedgerError
from .errors import MixingWarning as MixingWarning
from .inputs.tables.reader import read_table as read_table
from .inputs.tables.writer import write_table as write_table
from .ledger import Ledger as Ledger
from .quotes import quoted as quoted
from .results.draws import Draws as Draws
from .results.fit import Fit as Fit
from .results.rao_blackwell import RaoBlackwell as RaoBlackwell
from .sampling.gibbs import gibbs as gibbs
from .sampling.models.crossover import Crossover as Crossover
from .sampling.models.growth_curves import GrowthCurves as GrowthCurves
from .sampling.models.normal_means import NormalMeans as NormalMeans
from .sampling.models.protocol import GibbsModel as GibbsModel
from .sampling.models.variance_components import (
    VarianceComponents as VarianceComponents,
)
from .two_stage.checks import leave_one_out as leave_one_out
from .two_stage.compare import compare as compare
from .two_stage.expansions import empirical_bayes as empirical_bayes
from .two_stage.expansions import second_order as second_order
from .two_stage.models.beta_binomial import BetaBinomial as BetaBinomial
from .two_stage.models.dirichlet_multinomial import (
    DirichletMultinomial as DirichletMultinomial,
)
from .two_stage.models.gamma_poisson import GammaPoisson as GammaPoisson
from .two_stage.models.logit_normal import LogitNormal as LogitNormal
from .two_stage.models.mixed_model import MixedModel as MixedModel
from .two_stage.models.normal_normal import NormalNormal as NormalNormal
from .two_stage.models.protocol import TwoStageModel as TwoStageModel
from .two_stage.priors import prior_on as prior_on
from .two_stage.quadrature import quadrature as quadrature
from .two_stage.sample import sample as sample

__version__: str
