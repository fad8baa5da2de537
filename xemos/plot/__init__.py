"""Plots. Each takes axes, or makes them, and returns them. They need the `plot` extra."""

from xemos.plot.events import reliability
from xemos.plot.fits import coefficients, term_effects
from xemos.plot.forecasts import joint_density, series
from xemos.plot.histograms import pit_histogram, rank_histogram, rank_histograms
from xemos.plot.maps import score_map
from xemos.plot.skill import scores_by, scores_by_lead

__all__ = [
    "coefficients",
    "joint_density",
    "pit_histogram",
    "rank_histogram",
    "rank_histograms",
    "reliability",
    "score_map",
    "scores_by",
    "scores_by_lead",
    "series",
    "term_effects",
]
