"""Plots. Each takes axes, or makes them, and returns them. They need the `plot` extra."""

from xemos.plot.fits import coefficients, term_effects
from xemos.plot.forecasts import joint_density, series
from xemos.plot.histograms import rank_histogram, rank_histograms
from xemos.plot.skill import scores_by_lead

__all__ = [
    "coefficients",
    "joint_density",
    "rank_histogram",
    "rank_histograms",
    "scores_by_lead",
    "series",
    "term_effects",
]
