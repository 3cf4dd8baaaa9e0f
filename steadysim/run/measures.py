"""The measures of a model in one run: their means, and their profiles by interval or at chosen times."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from steadysim._typing import Floats
from steadysim.estimators.interim import InterimEstimate
from steadysim.estimators.profiles import Points, ProfileColumns, read_points
from steadysim.models.engine import Certainty
from steadysim.results.profile import Profile
from steadysim.run.runner import ModelContext
from steadysim.safeguards import Findings, Inherited, Safeguards, Verdict
from steadysim.safeguards.audit import ErrorTerm
from steadysim.safeguards.stopping import Outlook


class Measures:
    """Takes the means through the safeguards, and then each profile by its least precise point.

    The methods take the findings about the means, and for independent runs, the `spreads` between those.
    """

    def __init__(
        self,
        context: ModelContext,
        names: tuple[str, ...],
        origin: Floats,
        profiles: Mapping[str, ProfileColumns],
        *,
        named: bool,
    ) -> None:
        self._context, self._columns = context, profiles
        self.safeguards = Safeguards(context, context.engine, origin=origin, measures=names, named=named)
        self._of_profiles = Safeguards(context, context.engine)

    def outlook(self, means: Findings, spreads: Mapping[str, Floats]) -> Outlook:
        """Return how the run stands."""
        means = self.safeguards.review(means)
        outlook = self.safeguards.outlook(means)
        if not self._columns:
            return outlook
        loosest = self._read(means, spreads)[1]
        # Profiles are not worth auditing while the means still need work.
        reviewed = self._of_profiles.review(loosest) if outlook.growth <= 1 else loosest
        return outlook | self._of_profiles.outlook(reviewed)

    def verdict(self, means: Findings, spreads: Mapping[str, Floats]) -> tuple[Verdict, dict[str, Profile]]:
        """Return the verdict on the means, which tells of trouble with their profiles too, and those."""
        estimates, converged, means = verdict = self.safeguards.verdict(means)
        window, profiles = self._context.engine.window, {}
        if window is None or not len(window.times):
            return verdict, {}
        all_points, loosest = self._read(means, spreads)
        own = self._of_profiles.verdict(loosest)
        for name, points in all_points.items():
            mean = estimates[name]
            doubts = () if mean.reliable else tuple(f"the mean: {text}" for text in mean.warnings)
            if (point := own.estimates.get(name)) is not None:
                doubts = doubts or point.warnings[:1] * (not point.reliable)
                errors = points.standard_errors
                points = replace(points, standard_errors=errors + (errors > 0) * point._bounds().allowance)
                if not mean.warnings:
                    estimates[name] = mean._warned(*(f"in its profile, {text}" for text in point.warnings))
            end = float(window.edges[-1]) if window.by_interval else None
            profiles[name] = Profile(name, window.times.copy(), end, self._context.level, points, doubts)
        return Verdict(estimates, converged and own.converged, means), profiles

    def _read(self, means: Findings, spreads: Mapping[str, Floats]) -> tuple[dict[str, Points], Findings]:
        """Return every profile, and the least precise point of each that is worth waiting for."""
        engine, level, window = self._context.engine, self._context.level, self._context.engine.window
        assert window is not None
        assert means.sums is not None
        runs = means.runs or float(means.sums.groups[:, 0].sum() / window.edges[-1])
        found = {
            name: Points.constant(mean, len(window.times)) for name, (mean, _) in engine.proofs.means.items()
        }
        loosest = {}
        for name, columns in self._columns.items():
            unit = engine.diagnostics.units.get(name, 0.0)
            bounds = engine.proofs.ranges.get(name, (-math.inf, math.inf))
            points, largest = read_points(
                means.sums, columns, level, runs=runs, unit=unit, bounds=bounds, sd=spreads.get(name)
            )
            found[name] = points = self._with_proofs(name, points)
            if not means.interims[name].is_final and (point := points.loosest(level)):
                exact = not point.standard_error
                loosest[name] = InterimEstimate(point, largest=largest, settled="exact" if exact else None)
        if window.by_interval or means.exposure is None:
            inherited = {name: [Inherited.of(means.interims[name].plain)] for name in loosest}
            return found, Findings(loosest, inherited=inherited)

        def error_term(name: str) -> ErrorTerm:
            return self.safeguards.error_of_ratio(means, name)._replace(largest=loosest[name].largest)

        # A look at one moment sees an excursion whole or not at all, however brief it is.
        exposure = replace(means.exposure, shortest=means.exposure.horizon)
        return found, Findings(loosest, exposure=exposure, error_term=error_term)

    def _with_proofs(self, name: str, points: Points) -> Points:
        """Return the points, with no error at those that have not varied because they cannot."""
        engine = self._context.engine
        assert engine.window is not None
        if engine.window.periodic or not (points.sd == 0).any():
            return points
        certainty = engine.proofs.certainty(name)
        at_start = Certainty.AT_START in certainty and not engine.window.by_interval
        always = bool(certainty & (Certainty.ALL_PATHS | Certainty.CONSTANT))
        exact = (points.sd == 0) & (always | (at_start & (engine.window.times == 0)))
        errors = np.where(exact, 0.0, points.standard_errors)
        return replace(points, standard_errors=errors, trusted=np.maximum(points.trusted, exact))
