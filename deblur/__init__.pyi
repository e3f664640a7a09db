from ._base.errors import InputError as InputError
from ._losses.base import Loss as Loss
from ._losses.least_squares import LeastSquares as LeastSquares
from ._losses.logistic import Logistic as Logistic
from ._losses.poisson import Poisson as Poisson
from ._losses.total_variation import SmoothedTV as SmoothedTV
from ._operators.base import Operator as Operator
from ._operators.blur import Blur as Blur
from ._prox.api import fused_prox as fused_prox
from ._regularizers.base import Prox as Prox
from ._regularizers.base import Regularizer as Regularizer
from ._regularizers.fused import FusedL0 as FusedL0
from ._regularizers.fused import FusedLq as FusedLq
from ._regularizers.lq import L0 as L0
from ._regularizers.lq import Lq as Lq
from ._regularizers.mcp import MCP as MCP
from ._regularizers.scad import SCAD as SCAD
from ._restoration.api import estimate_psf as estimate_psf
from ._restoration.api import restore as restore
from ._solvers.driver import solve as solve
from ._solvers.result import Progress as Progress
from ._solvers.result import Result as Result
from ._solvers.result import Status as Status

__version__: str
