"""Reports and single figures."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from analysis.figure import Figure
from analysis.result import Result
from daq.errors import FileError, for_the_front
from daq.files.output import check_ours, drafting
from daq.readers.names import listed
from daq.reports.contents import contents_of, monitored_run, monitored_runs
from daq.reports.subject import Subject, figures_of, results_of, spectra_in
from daq.results.analyze import analyze
from daq.results.sources import FilePath
from daq.runs.monitor_views import MONITORS, monitors_figure
from daq.runs.output_name import check_output

if TYPE_CHECKING:
    import matplotlib.figure

_FIGURE_SUFFIXES = (".pdf", ".png", ".svg")
REPORT_SUFFIXES = (".html", ".htm", *_FIGURE_SUFFIXES)


def report(
    subject: Subject | Figure,
    path: FilePath,
    *,
    figure: str | None = None,
    title: str | None = None,
    inputs: FilePath | Iterable[FilePath] = (),
    settings: Mapping[str, object] | None = None,
) -> list[Path]:
    """Write a report, or single figures. A file is replaced only if sipmlab wrote it and it is unchanged.

    Parameters
    ----------
    subject
        A result, a list of results, a run or files to analyse, or one of a result's `figures()`.
    path
        Its suffix picks the format: .html or .pdf for a report; .png, .svg or, with `figure`, .pdf for a figure.
    figure
        Write only this one: a name among the result's `figures()`, a point's name, or "monitors" of a run.
        "all" writes each figure to a file of its own.
    title
        The report's heading. By default it names the sensor or the input.
    inputs
        The files behind a result. The report lists their checksums and settings.
    settings
        More settings to list, such as `{"temperature": "22 °C"}`.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> result = sipmlab.analyze("scan.h5")
    >>> [path.name for path in sipmlab.report(result, "a.pdf", title="Sensor A", inputs="scan.h5")]
    ['a.pdf']
    """
    path = Path(path)
    if isinstance(subject, Figure):
        return _write_figures({path: subject}, [])
    results, sources = results_of(subject, inputs, path, REPORT_SUFFIXES)
    suffix = path.suffix.lower()
    if figure is not None and suffix in (".html", ".htm"):
        raise FileError(f"{path}: a single figure is not HTML. Give a name that ends in .png, .svg or .pdf.")
    if figure is not None or suffix in (".png", ".svg"):
        if figure == MONITORS:
            return _write_figures({path: monitors_figure(monitored_run(sources))}, sources)
        if figure != "all":
            return _write_figures({path: _named(results, figure)}, sources)
        every = {path.with_stem(f"{path.stem}-{key}"): one for key, one in _figures(results).items()}
        if len(runs := monitored_runs(sources)) == 1:
            every[path.with_stem(f"{path.stem}-{MONITORS}")] = monitors_figure(runs[0])
        return _write_figures(every or {path: _named(results, None)}, sources)
    check_ours(path)
    contents = for_the_front(contents_of(results, sources, title, settings or {}))
    with drafting(path) as draft:
        if suffix == ".pdf":
            from daq.reports.pdf_pages import write_pdf

            write_pdf(contents, draft)
        else:
            from daq.reports.html_page import html_page

            draft.write_text(html_page(contents), encoding="utf-8")
    return [path]


def draw(subject: Result | Figure | FilePath, name: str | None = None) -> "matplotlib.figure.Figure":
    """Draw a figure with matplotlib, 7 inches wide. It leaves pyplot and your settings alone.

    Parameters
    ----------
    subject
        A result, a run or a file to analyse, or one of a result's `figures()`.
    name
        A name among the result's `figures()`, a point's name for its spectrum, or "monitors" if the subject is a
        run. By default the first figure.

    Examples
    --------
    >>> figure = sipmlab.draw("scan.h5", "point-02")
    >>> figure.axes[0].get_yscale()
    'log'
    >>> figure.savefig("spectrum.svg")
    """
    from daq.reports.drawing import draw_figure

    if not isinstance(subject, Result | Figure):
        subject = monitors_figure(monitored_run([Path(subject)])) if name == MONITORS else analyze(subject)
    return draw_figure(subject if isinstance(subject, Figure) else _named([subject], name))


def _figures(
    results: Sequence[Result], of: Callable[[Result], dict[str, Figure]] = figures_of
) -> dict[str, Figure]:
    return {
        name if len(results) == 1 else f"{name}-{place}": figure
        for place, result in enumerate(results, 1)
        for name, figure in of(result).items()
    }


def _named(results: Sequence[Result], name: str | None) -> Figure:
    figures = _figures(results)
    if name not in figures and (name or not figures):  # Even an empty one, which then says why it is.
        figures |= _figures(results, lambda result: result.figures())
    if figures and (name is None or name in figures):
        return figures[name or next(iter(figures))]
    scans = [getattr(result, "scan", result) for result in results]
    points = {
        one.name: scan for scan in scans if hasattr(scan, "spectrum_figure") for one in spectra_in(scan)
    }
    if name in points:
        return points[name].spectrum_figure(name)
    choices = ", ".join(figures) + (f"; or a point: {listed(list(points))}" if points else "")
    raise FileError(
        f"There is no figure {name!r}. Choose from: {choices}." if choices else "This result has no figure."
    )


def _write_figures(wanted: dict[Path, Figure], inputs: list[Path]) -> list[Path]:
    from daq.reports.drawing import save_figure

    for target in wanted:
        check_output(target, _FIGURE_SUFFIXES, inputs)
        if len(wanted) > 1:  # So that a refusal leaves no set of old and new figures.
            check_ours(target)
    for target, figure in wanted.items():
        with drafting(target) as draft:
            save_figure(for_the_front(figure), draft, target.suffix.lower()[1:])
    return list(wanted)
