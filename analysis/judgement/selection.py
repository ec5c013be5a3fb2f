"""Which spectra go into the result: checks before the full fit, and checks on what it finds."""

from collections.abc import Mapping
from dataclasses import dataclass

from analysis.full_fit import FullFit, fit_full
from analysis.judgement import clipping, consistency
from analysis.judgement.drift import drift_within
from analysis.judgement.finding import Finding, Verdicts
from analysis.method import Refusal, attempt
from analysis.options import FitOptions
from analysis.survey import Survey

MOST_REFITS = 4


@dataclass
class Selection:
    surveys: Mapping[str, Survey]
    dark_name: str | None
    verdicts: Verdicts

    @property
    def lit(self) -> list[Survey]:
        return [self.surveys[name] for name in self.verdicts.lit if name not in self.verdicts.left_out]

    @property
    def dark(self) -> Survey | None:
        name = self.dark_name
        return self.surveys[name] if name is not None and name not in self.verdicts.left_out else None

    @property
    def all(self) -> list[Survey]:
        return [*self.lit, *([self.dark] if self.dark else [])]

    def screen(self) -> None:
        """The checks that need no model of the sensor."""
        settle = self.verdicts.settle
        settle([finding for point in self.all for finding in clipping.range_findings(point)])
        settle([finding for point in self.all for finding in drift_within(point)])
        settle(consistency.odd_gains(self.lit, self.dark))
        settle(consistency.bright_dark(self.lit, self.dark))
        settle(clipping.missing_tails([point for point in self.all if clipping.is_whole(point)]))

    def fit(self, options: FitOptions, start: FullFit | None) -> FullFit | Refusal:
        """The full fit, done again without each spectrum that it shows to be at fault."""
        findings: list[Finding] = []
        for refits in range(MOST_REFITS + 1):
            spectra, dark = [point.spectrum for point in self.lit], self.dark.spectrum if self.dark else None
            fit = attempt(fit_full, spectra, dark, options, start)
            if not fit:
                return Refusal(f"{fit.reason[0].upper()}{fit.reason[1:].rstrip('.')}.")
            # One fault distorts the tests for the others, so only the first kind is acted on.
            kinds = [
                clipping.thin_tails(fit),
                consistency.drift_between(fit),
                consistency.unsteady_light(fit),
                consistency.dark_mismatch(fit),
            ]
            findings = [finding for kind in kinds for finding in kind]
            if refits == MOST_REFITS or not any(self.verdicts.drop_worst(kind) for kind in kinds):
                break
            start = fit
        self.verdicts.note(findings)
        return fit
