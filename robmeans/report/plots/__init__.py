"""Plots of estimates, event studies, steps and distributions. matplotlib loads on first use."""

from robmeans.report.plots.distribution import Group, plot_distribution
from robmeans.report.plots.estimates import plot_estimates, plot_sensitivity
from robmeans.report.plots.event_study import plot_event_study
from robmeans.report.plots.power import plot_power
from robmeans.report.plots.steps import plot_steps
