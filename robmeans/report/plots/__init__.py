"""Plots of estimates, steps and distributions. matplotlib is imported on first use."""

from robmeans.report.plots.distribution import Group, plot_distribution
from robmeans.report.plots.estimates import PLOT_ROWS, draw_estimates, plot_estimates
from robmeans.report.plots.steps import plot_steps
