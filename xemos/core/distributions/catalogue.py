"""The distributions by the names that result files give them."""

from xemos.core.distributions.base import Distribution
from xemos.core.distributions.copula import GaussianCopula
from xemos.core.distributions.mixture import BivariateTruncatedNormal, Mixture
from xemos.core.laws import LAWS, law

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "bivariate_truncated_normal": BivariateTruncatedNormal,
    "gaussian_copula": GaussianCopula,
    "truncated_normal_mixture": Mixture,
    **{name: law(name).distribution for name in LAWS},
}
