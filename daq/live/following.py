"""An analysis that follows data as they grow. Only the newest state is fitted, so no backlog can form."""

import itertools
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from analysis.spectrum import Spectrum
from daq.live.jobs import Analysis, Request, analyse
from daq.live.preview import NAME, RecentData
from daq.live.worker import Reply, Worker
from daq.runs.dataset import Dataset, dataset_of
from daq.runs.tally import Tally

Source = Tally | Dataset | RecentData

INTERVAL_S = 0.15
"""With the wait for the next frame, that leaves more than five fits a second."""
FEWEST_SHOTS = 400
"""A point that has just begun waits for these, or each point would begin with a warning."""

SET_ASIDE = {
    "skipped": "This point was skipped, and is not fitted.",
    "spoilt": "The bias failed during this point, so it is not fitted. Resuming the run takes it again.",
}

_views = itertools.count()


class LiveAnalysis:
    """Set `channel`, `point` and `method` freely, call `grew` after new data, and `update` often."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._view = worker, next(_views)
        self.method: str | None = None
        """Whose fit is drawn on the spectrum. By default the best."""
        self.generation = self.revision = 0
        """They count the sources, and the changes of the data."""
        self._waiting = 0
        self._asked_at = 0.0
        self.show(None)

    def show(
        self, source: Source | None, choices: dict[str, Any] | None = None, path: Path | None = None
    ) -> None:
        """`path` is the run's. Its results are saved beside it by `save`, and after a change of the choices."""
        if self.generation:
            self.flush()
        self.source, self.path = source, path
        self.choices = choices or {}
        """Fields of `FitOptions`."""
        self.channel: int | None = None
        self.point: str | None = None
        """With None, the newest."""
        self.analysis: Analysis | None = None
        self.problem = ""
        """Why there is no analysis, if it has failed."""
        self.whole = False
        """Whether the source holds all of the run, and has ceased to grow."""
        self._unsaved = False
        self._asked: tuple[object, object] = (None, None)
        self.generation += 1
        self.grew()

    def grew(self) -> None:
        self.revision += 1

    def choose(self, choices: dict[str, Any]) -> None:
        self._unsaved |= choices != self.choices
        self.choices = choices

    def save(self) -> None:
        """Analyse afresh, as a script would, and save that. It is done even if another source follows at once."""
        self.whole = self._unsaved = True
        self.grew()
        self._ask()

    def flush(self) -> None:
        """Before the view is left: choices that still wait for their fit are saved with it."""
        if self._unsaved and self.whole and self._wanted[0] != self._asked[0]:
            self._ask()

    def update(self) -> None:
        if (
            not self._waiting
            and self._wanted != self._asked
            and time.monotonic() - self._asked_at > INTERVAL_S
        ):
            self._ask()

    @property
    def settled(self) -> bool:
        """Whether `analysis` is of the data and the choices as they are now."""
        return not self._waiting and self._wanted == self._asked

    @property
    def kind(self) -> str:
        return self.source.kind if self.source else ""

    @property
    def channels(self) -> tuple[int, ...]:
        return getattr(self.source, "channels", ())

    @property
    def monitored(self) -> Tally | RecentData | None:
        """The source, if its bench has monitors."""
        source = self.source
        return (
            source if isinstance(source, Tally | RecentData) and source.start.bench.get("monitors") else None
        )

    @property
    def names(self) -> list[str]:
        """Of the spectra so far, the dark ones too."""
        if isinstance(self.source, Tally):
            return [one.name for one in self.source.points if one.started and one.point.record == "shots"]
        if isinstance(self.source, Dataset):
            return [one.name for one in (*self.source.darks, *self.source.spectra)]
        return [NAME] if self.kind == "attenuation" else []

    @property
    def lit_names(self) -> list[str]:
        """Of the spectra that can be left out of the fit."""
        if isinstance(self.source, Tally):
            darks = {one.name for one in self.source.points if one.point.dark}
        else:
            darks = {one.name for one in getattr(self.source, "darks", ())}
        return [name for name in self.names if name not in darks]

    @property
    def set_aside(self) -> dict[str, str]:
        """The points whose shots are kept but not fitted, each with its key in `SET_ASIDE`."""
        points = self.source.points if isinstance(self.source, Tally) else ()
        return {one.name: one.status for one in points if not one.usable}

    def title_of(self, name: str) -> str:
        return f"{name} ({status})" if (status := self.set_aside.get(name)) else name

    @property
    def shown_point(self) -> str | None:
        names = self.names
        current = self.source.current if isinstance(self.source, Tally) else None
        return next(
            (name for name in (self.point, current and current.name, *names[-1:]) if name in names), None
        )

    def spectrum(self, channel: int | None = None) -> Spectrum | None:
        """Of the shown point; by default of the shown channel."""
        name, channel = self.shown_point, self.channel if channel is None else channel
        if name is None or self.source is None:
            return None
        if isinstance(self.source, Dataset):
            return next(one for one in (*self.source.spectra, *self.source.darks) if one.name == name)
        if isinstance(self.source, RecentData):
            return self.source.spectrum(channel)
        return self.source.spectrum(name, channel)

    def dataset(self) -> Dataset | None:
        """None until there is something to analyse."""
        source = self.source
        if source is None or isinstance(source, Dataset):
            return source
        if isinstance(source, RecentData):
            data, young = source.dataset(self.channel), {NAME}
        else:
            data = dataset_of(source, self.channel)
            young = {one.name for one in source.points if one.status == "started" and not self.whole}

        def ripe(spectra: tuple[Spectrum, ...]) -> tuple[Spectrum, ...]:
            return tuple(one for one in spectra if one.name not in young or one.shots >= FEWEST_SHOTS)

        data = replace(data, spectra=ripe(data.spectra), darks=ripe(data.darks))
        return data if data.spectra or data.staircases or data.iv or data.waveforms else None

    @property
    def _wanted(self) -> tuple[object, object]:
        """What the result depends on, and what only its picture does."""
        return (self.revision, self.channel, self.choices), (self.shown_point, self.method)

    def _ask(self) -> None:
        wanted, dataset = self._wanted, self.dataset()
        redraw = wanted[0] == self._asked[0] and self.analysis is not None
        self._asked, self._asked_at = wanted, time.monotonic()
        if dataset is None:
            self.analysis, self.problem = None, ""
            return
        choices = dict(self.choices)
        if "leave_out" in choices:
            present = {one.name for one in dataset.spectra}
            choices["leave_out"] = tuple(name for name in choices["leave_out"] if name in present)
        warm = self.analysis is not None and not self.whole
        request = Request(
            self._view, None if redraw else dataset, choices, self.shown_point, self.method, warm
        )
        if self._unsaved and self.whole and self.path and isinstance(self.source, Tally):
            channel = self.channels[self.source.column(self.channel)]
            request = replace(request, save_as=(self.path, self.source.start.run_id, channel))
        self._waiting += 1
        take = partial(self._take, self.generation, self.channel)
        self._worker.submit(partial(analyse, request), take, saves=request.save_as is not None)

    def _take(self, generation: int, channel: int | None, reply: Reply) -> None:
        self._waiting -= 1
        if (generation, channel) == (self.generation, self.channel):
            self.analysis, self.problem = reply.value, reply.problem
