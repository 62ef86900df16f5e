"""Fit, forecast and plan the maintenance of repairable systems."""

from repaircore._values import Between
from repaircore.advice.advising import advise
from repaircore.advice.result import Advice
from repaircore.costs import Costs, Durations
from repaircore.data import datasets
from repaircore.data.log import EventLog
from repaircore.data.reading.reader import read_log
from repaircore.engine.kernels.config import show_config
from repaircore.errors import (
    DataError,
    ExplosionError,
    ModelError,
    RepaircoreError,
    RepaircoreWarning,
)
from repaircore.inference.backtesting.backtest import backtest
from repaircore.inference.bayes.posterior import Posterior, posterior
from repaircore.inference.comparison import compare
from repaircore.inference.diagnostics.approximation import approximate_mean
from repaircore.inference.diagnostics.goodness import goodness_of_fit
from repaircore.inference.diagnostics.growth import mtbf
from repaircore.inference.diagnostics.hypotheses import lr_test
from repaircore.inference.diagnostics.nonparametric import mcf
from repaircore.inference.diagnostics.trends import trend_test
from repaircore.inference.fitting.fit import Fit, bootstrap, fit
from repaircore.models.baselines import Exponential, Gamma, LogLinear, Lognormal, Weibull
from repaircore.models.covariates import WithCovariates
from repaircore.models.drifting import Drifting
from repaircore.models.effects import ARA, KijimaI, KijimaII, Minimal, Perfect, SinceLastPM
from repaircore.models.fleets import ByMode, Frailty
from repaircore.models.geometric import ExtendedPoisson, GeometricProcess, GeometricReduction
from repaircore.models.intensity import (
    IntensityReduction,
    ModulatedRenewal,
    ProportionalIntensity,
    TrendRenewal,
)
from repaircore.models.series import PartiallyRenewing, VirtualSeries
from repaircore.models.virtual_age import BrownProschan, Poisson, Renewal, VirtualAge
from repaircore.planning.plans import Plan, optimize_policy
from repaircore.planning.pricing import cost_rate
from repaircore.policies.kinds import (
    AfterLastRepair,
    AtFailureProbability,
    AtIntensity,
    AtTimes,
    AtVirtualAge,
    Periodic,
    ReplaceAtFailure,
)
from repaircore.policies.optimal import Optimal
from repaircore.report import notes as _notes  # noqa: F401
from repaircore.report import page as _page  # noqa: F401
from repaircore.report import plot
from repaircore.report import text as _text  # noqa: F401
from repaircore.report.storage import load, save
from repaircore.simulation.expectation import Estimate, expected_failures
from repaircore.simulation.forecasting import forecast
from repaircore.simulation.simulate import count_failures, simulate

__all__ = [
    "ARA",
    "Advice",
    "AfterLastRepair",
    "AtFailureProbability",
    "AtIntensity",
    "AtTimes",
    "AtVirtualAge",
    "Between",
    "BrownProschan",
    "ByMode",
    "Costs",
    "DataError",
    "Drifting",
    "Durations",
    "Estimate",
    "EventLog",
    "ExplosionError",
    "Exponential",
    "ExtendedPoisson",
    "Fit",
    "Frailty",
    "Gamma",
    "GeometricProcess",
    "GeometricReduction",
    "IntensityReduction",
    "KijimaI",
    "KijimaII",
    "LogLinear",
    "Lognormal",
    "Minimal",
    "ModelError",
    "ModulatedRenewal",
    "Optimal",
    "PartiallyRenewing",
    "Perfect",
    "Periodic",
    "Plan",
    "Poisson",
    "Posterior",
    "ProportionalIntensity",
    "Renewal",
    "RepaircoreError",
    "RepaircoreWarning",
    "ReplaceAtFailure",
    "SinceLastPM",
    "TrendRenewal",
    "VirtualAge",
    "VirtualSeries",
    "Weibull",
    "WithCovariates",
    "advise",
    "approximate_mean",
    "backtest",
    "bootstrap",
    "compare",
    "cost_rate",
    "count_failures",
    "datasets",
    "expected_failures",
    "fit",
    "forecast",
    "goodness_of_fit",
    "load",
    "lr_test",
    "mcf",
    "mtbf",
    "optimize_policy",
    "plot",
    "posterior",
    "read_log",
    "save",
    "show_config",
    "simulate",
    "trend_test",
]
