from ._estimate import Estimate
