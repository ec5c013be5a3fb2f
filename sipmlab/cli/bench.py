"""The commands that set up a bench, try it, and make it safe."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import sipmlab
from analysis.message import as_flag, reworded
from daq.errors import BenchError
from sipmlab.cli.app import Json, app, examples, print_json, tell
from sipmlab.cli.flags import SIMULATION_FLAGS, Flag, with_flags
from sipmlab.cli.measure import BenchFile, Simulate, chosen_bench, simulation_settings

DEFAULT_FILE = Path("bench.toml")
BenchArgument = Annotated[Path | None, typer.Argument(metavar="[FILE]", help="By default bench.toml.")]


@app.command(epilog=examples("init", "init -o lab2.toml"))
def init(
    file: BenchArgument = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The bench file to write.")] = DEFAULT_FILE,
) -> None:
    """Write a commented bench file to fill in."""
    path = sipmlab.init_bench(file or output)
    print(f"Wrote {path}. Fill it in, then run: sipmlab check --bench {path}")


@app.command(epilog=examples("check --bench bench.toml", "check --simulate"))
def check(
    file: BenchArgument = None, bench: BenchFile = None, simulate: Simulate = False, as_json: Json = False
) -> None:
    """Try each instrument, and say what is wrong. No output changes."""
    with chosen_bench(bench or file or (None if simulate else DEFAULT_FILE), simulate, {}) as opened:
        findings = reworded(opened.check(), as_flag)
    faulty = [finding for finding in findings if finding.state == "fault"]
    if as_json:
        print_json({"ok": not faulty, "instruments": [asdict(finding) for finding in findings]})
    else:
        for finding in findings:
            print(
                f"{finding.state.upper():8}{finding.role + ' ':8}{finding.identity}".rstrip()
                + f"\n{'':16}{finding.text}"
            )
        if opened.supply_log:
            print(f"Commands to the supply are logged in {opened.supply_log}")
    if faulty:
        raise BenchError(f"The bench is not ready: {', '.join(one.role for one in faulty)}. {faulty[0].text}")


@app.command("bias-off", epilog=examples("bias-off --bench bench.toml"))
def bias_off(file: BenchArgument = None, bench: BenchFile = None) -> None:
    """Ramp the bias down from wherever it stands, and switch it off."""
    with sipmlab.open_bench(bench or file or DEFAULT_FILE) as opened:
        if not opened.description.driven("bias"):
            raise BenchError("This bench has no supply that the program drives. Turn it down by hand.")
        opened.bias_off()
    print("The bias is off.")


@app.command(
    epilog=examples("simulate -o sim.toml", "simulate -o sim.toml --light thermal --sim bias=c11204")
)
@with_flags(Flag("light", Literal["coherent", "thermal"], "By default coherent."), *SIMULATION_FLAGS)
def simulate(
    output: Annotated[Path, typer.Option("--output", "-o", help="The bench file to write.")], **values: Any
) -> None:
    """Serve the emulators in real time until stopped, and write a bench file for them."""
    settings = simulation_settings(values) | values
    tell(f"Serving a SIMULATED bench until Ctrl-C. In another terminal: sipmlab scan --bench {output}")
    if "modes" in settings:
        settings.setdefault("light", "thermal")
    sipmlab.simulate(output, **settings)
