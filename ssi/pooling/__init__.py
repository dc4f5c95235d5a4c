"""Regression on a table with gaps, pooled over multiple imputations by Rubin's rules."""

from ssi.pooling.combination import rubin
from ssi.pooling.design import MAX_TERMS
from ssi.pooling.estimate import pooled
from ssi.pooling.logit import pooled_logit
from ssi.pooling.ols import pooled_ols

__all__ = ["MAX_TERMS", "pooled", "pooled_logit", "pooled_ols", "rubin"]
