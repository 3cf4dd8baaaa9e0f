"""Discounted costs, finite averages and values at a time, by randomized time integrals."""

from steadysim.transient.estimate import IntegralEstimate
from steadysim.transient.exact import exact_integral
from steadysim.transient.integral import time_integral
from steadysim.transient.schemes import Direct, PointMass, PoissonPoints, RandomEndpoint
from steadysim.transient.weights import At, Average, Discounted

__all__ = [
    "At",
    "Average",
    "Direct",
    "Discounted",
    "IntegralEstimate",
    "PointMass",
    "PoissonPoints",
    "RandomEndpoint",
    "exact_integral",
    "time_integral",
]
