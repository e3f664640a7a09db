from ._losses.base import Loss as Loss
from ._losses.least_squares import LeastSquares as LeastSquares
from ._losses.logistic import Logistic as Logistic
from ._losses.poisson import Poisson as Poisson
from ._losses.total_variation import SmoothedTV as SmoothedTV
from ._models.deconvolve import deconvolve as deconvolve
from ._operators.base import Operator as Operator
from ._operators.blur import Blur as Blur
from ._operators.varying import VaryingBlur as VaryingBlur
from ._pipeline.api import estimate_psf as estimate_psf
from ._pipeline.api import restore as restore
from ._pipeline.record.full_output import FullOutput as FullOutput
from ._priors.base import Prox as Prox
from ._priors.base import Regularizer as Regularizer
from ._priors.fused import FusedL0 as FusedL0
from ._priors.fused import FusedLq as FusedLq
from ._priors.lq import L0 as L0
from ._priors.lq import Lq as Lq
from ._priors.mcp import MCP as MCP
from ._priors.prox.api import fused_prox as fused_prox
from ._priors.scad import SCAD as SCAD
from ._solvers.driver import solve as solve
from ._solvers.result import Progress as Progress
from ._solvers.result import Result as Result
from ._solvers.result import Status as Status
from ._util.errors import InputError as InputError

__version__: str
