"""Which spectra go into the result: checks before the full fit, and checks on what it finds."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from analysis.full_fit import FullFit, fit_full
from analysis.inspection.finding import Finding, Verdicts
from analysis.inspection.one_spectrum import Inspection
from analysis.judgement import assumptions, consistency, tails
from analysis.method import Refusal, attempt
from analysis.options import FitOptions

MOST_EXCESS_LEFT = 0.3
"""The share of the excess χ² that may remain. If more does, the fault lies with the whole scan."""
FEWEST_OTHER_POINTS = 4


def _mended(fit: FullFit, refit: FullFit, check: Callable[[FullFit], list[Finding]]) -> bool:
    """Among few points one can be blamed only if the rest agree. Otherwise they may all lie on a trend."""
    if len(refit.spectra) < FEWEST_OTHER_POINTS and check(refit):
        return False
    return refit.widening**2 - 1 <= max(MOST_EXCESS_LEFT * (fit.widening**2 - 1), 0.5)


@dataclass
class Selection:
    inspections: Mapping[str, Inspection]
    dark_name: str | None
    verdicts: Verdicts

    @property
    def lit(self) -> list[Inspection]:
        return [self.inspections[name] for name in self.verdicts.lit if name not in self.verdicts.left_out]

    @property
    def dark(self) -> Inspection | None:
        name = self.dark_name
        return self.inspections[name] if name is not None and name not in self.verdicts.left_out else None

    @property
    def all(self) -> list[Inspection]:
        return [*self.lit, *([self.dark] if self.dark else [])]

    def screen(self) -> None:
        """The checks that need no model of the sensor."""
        settle = self.verdicts.settle
        settle([finding for point in self.all for finding in point.range_faults])
        settle([finding for point in self.all for finding in point.drift])
        settle(consistency.odd_gains(self.lit, self.dark))
        settle(consistency.odd_pedestals(self.lit))
        settle(consistency.bright_dark(self.lit, self.dark))
        settle(consistency.no_light(self.lit, self.dark))
        settle(tails.missing_tails([point for point in self.all if point.whole]))

    def _fit(self, options: FitOptions, start: FullFit | None, without: Collection[str]) -> FullFit | Refusal:
        spectra = [point.spectrum for point in self.lit if point.name not in without]
        dark = self.dark.spectrum if self.dark and self.dark.name not in without else None
        return attempt(fit_full, spectra, dark, options, start)

    def fit(self, options: FitOptions, start: FullFit | None) -> FullFit | Refusal:
        """The full fit of the spectra that pass its checks."""
        fit = self._fit(options, start, ())
        loose = assumptions.loosened(options, fit)
        free = self._fit(loose, None if "gain" in options.fixed else fit or None, ()) if loose else None
        if loose and free and assumptions.contradictions(options, fit, free):
            # Under a wrong assumption every point looks faulty, so they are judged without it.
            gone = len(self.verdicts.left_out)
            free = self._without_faults(free, loose)
            fit = self._fit(options, fit or None, ()) if len(self.verdicts.left_out) > gone else fit
            self.verdicts.note(assumptions.contradictions(options, fit, free))
        elif fit:
            fit = self._without_faults(fit, options)
        self.verdicts.note(assumptions.not_thermal(options, fit))
        if isinstance(fit, Refusal):
            clause = fit.message
            return Refusal.of(
                clause.code, f"{clause.template[0].upper()}{clause.template[1:].rstrip('.')}.", **clause.facts
            )
        return fit

    def _without_faults(self, fit: FullFit, options: FitOptions) -> FullFit:
        """The fit done again without the spectra that it shows to be at fault, if that mends it."""
        checks = [tails.thin_tails, consistency.drift_between, consistency.dark_mismatch]
        while True:
            # One fault distorts the tests for the others, so each kind is tried alone.
            for check in (*checks, consistency.odd_shapes):
                bad = self.verdicts.to_leave_out(check(fit))
                refit = self._fit(options, fit, [finding.name for finding in bad]) if bad else None
                if refit and _mended(fit, refit, check):
                    self.verdicts.settle(bad)
                    fit = refit
                    break
            else:
                self.verdicts.note([finding for check in checks for finding in check(fit)])
                return fit
