"""A run's results and the choices behind them, in a JSON file beside it. The run itself is never touched."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

from analysis.options import FitOptions
from analysis.result import Result
from daq.files.output import drafting

FORMAT_VERSION = 1


def results_path(run: Path) -> Path:
    return run.with_suffix(".results.json")


def save_results(run: Path, run_id: str, channel: int, choices: dict[str, Any], result: Result) -> None:
    """The other channels' results stay, if they were made with the same choices."""
    earlier, choices = _read(run, run_id), json.loads(json.dumps(choices))
    kept = earlier.get("channels") if earlier.get("choices") == choices else None
    document = {
        "format_version": FORMAT_VERSION,
        "run_id": run_id,
        "choices": choices,
        "channels": (kept if isinstance(kept, dict) else {}) | {str(channel): result.to_json()},
    }
    with drafting(results_path(run), "file of results") as draft:
        draft.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def saved_choices(run: Path, run_id: str) -> dict[str, Any]:
    """Fields of `FitOptions`. A file that is missing, damaged or of another run gives none."""
    stored = _read(run, run_id).get("choices")
    known = {entry.name for entry in fields(FitOptions)}
    choices = {name: stored[name] for name in known if name in stored} if isinstance(stored, dict) else {}
    if not isinstance(choices.get("fixed", {}), dict) or not isinstance(choices.get("leave_out", []), list):
        return {}
    return {name: tuple(value) if isinstance(value, list) else value for name, value in choices.items()}


def _read(run: Path, run_id: str) -> dict[str, Any]:
    try:
        document = json.loads(results_path(run).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) and document.get("run_id") == run_id else {}
