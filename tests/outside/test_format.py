"""Another package's formats: one that works, and each way in which one can be broken."""

import subprocess
import sys

import numpy as np
import pytest

import sipmlab
from analysis.message import message_of
from daq.results.inputs import load
from tests.daq.readers.samples import CHANNELS, COUNTS, DARK, SHOTS, asks_for, assert_holds, draw, rows, saved
from tests.sipmlab.command import sipmlab as command

BINARY = b"LAB" + bytes(range(20))
PLUGIN = """
import sys
import numpy as np
from sipmlab import FileFormat, IvCurve, Spectrum, Staircase, Waveforms
FORMAT = FileFormat("Other", {suffixes}, lambda file: {recognises}, lambda file: {read})
"""


def shot_list(shots, channels=0):
    events = np.zeros(len(shots), [("channel", "u1"), ("adc", "<u2")])
    events["channel"], events["adc"] = channels, np.rint(shots)
    return b"OURLAB" + events.tobytes()


@pytest.fixture
def folder(ourlab, tmp_path):
    (tmp_path / "scan").mkdir()
    rng = np.random.default_rng(2)
    for name, photons in (("led-10.lab", 2.5), ("led-2.LAB", 1.0)):
        saved(tmp_path / "scan", shot_list(draw(3000, photons, rng)), name)
    saved(tmp_path / "scan", "Taken on a Monday.", "notes.md")
    return tmp_path / "scan"


@pytest.fixture
def plugin(install):
    def plugin(read="[]", recognises="file.head.startswith(b'LAB')", suffixes=(".oth",), source=""):
        source = source or PLUGIN.format(read=read, recognises=recognises, suffixes=suffixes)
        install("otherlab", {"sipmlab.formats": {"other": "otherlab:FORMAT"}}, source)

    return plugin


def test_its_files_are_fitted_analysed_and_imported(folder, tmp_path):
    (fitted,) = command("fit --json --light coherent", folder / "led-2.LAB").json
    assert fitted["recommended"]["gain"]["value"] == pytest.approx(40, rel=0.02)
    scan = command("analyze --json --light coherent", folder).json
    assert [point["name"] for point in scan["points"]] == ["led-2", "led-10"]
    assert command("import", folder, "-o", tmp_path / "run.h5").status == 0
    for stored, read in zip(load(tmp_path / "run.h5").spectra, load(folder).spectra, strict=True):
        assert_holds(stored, read.centres, read.counts)


def test_a_batch_reads_them_in_its_worker_processes(folder):
    saved(folder, b"OURLAB", "led-30.lab")
    *good, empty = sipmlab.analyze_batch(folder, workers=2, light="coherent").rows
    assert [row.values["gain"].value for row in good] == pytest.approx([40, 40], rel=0.02)
    assert "plugin 'ourlab' refuses it: it holds no event" in empty.reason


def test_its_list_has_channels_and_notes_as_ours_do(ourlab, tmp_path):
    path = saved(tmp_path, shot_list(SHOTS, np.arange(len(SHOTS)) % 3) + b"\0", "renamed.bin")
    with asks_for("channel"):
        load(path)
    with pytest.warns(UserWarning, match=r"renamed\.bin: its last event is cut off"):
        (spectrum,) = sipmlab.read_spectra(path, channel=1)
    assert np.repeat(spectrum.centres, spectrum.counts).tolist() == sorted(SHOTS[1::3])


def test_it_is_listed_with_ours(ourlab, tmp_path):
    from gui.pages.replay import file_filters

    assert {"Our lab's list (*.lab)", "ROOT (*.root)"} < set(file_filters().split(";;"))
    with pytest.raises(sipmlab.FileError, match=r"ends in .*\.lab.*\.root"):
        load(tmp_path)
    with pytest.raises(sipmlab.FileError, match="Our lab's list, ROOT"):
        load(saved(tmp_path, BINARY))


@pytest.mark.parametrize(
    ("read", "kind", "field"),
    [
        ("Spectrum(np.array([1, 9, 4, 2, 1]))", "attenuation", "spectra"),
        ("[Staircase([1, 2, 3], [9, 5, 1])]", "staircase", "staircases"),
        ("[IvCurve([50, 51, 52], [1e-9, 2e-9, 9e-9])]", "iv", "iv"),
        ("(one for one in [Waveforms(np.eye(3), 0, 1)])", "scope", "waveforms"),
    ],
)
def test_a_plugin_may_give_any_measurement(plugin, tmp_path, read, kind, field):
    plugin(read)
    dataset = load(sipmlab.import_files(saved(tmp_path, BINARY, "a.oth"), tmp_path / "run.h5"))
    assert (dataset.kind, np.ravel(getattr(dataset, field))[0].name) == (kind, "a")


BROKEN = {
    "import": ({"source": "import absent_library"}, "did not load.*absent_library"),
    "exit": ({"source": "raise SystemExit(3)"}, "did not load"),
    "no format": ({"source": "FORMAT = 5"}, "is not a sipmlab.FileFormat"),
    "suffixes": ({"suffixes": "'.oth'"}, "suffixes such as"),
    "recogniser": ({"recognises": "1 / 0"}, "failed to tell.*ZeroDivisionError"),
    "reader": ({"read": "{}['gain']"}, "failed to read it.*KeyError"),
    "greedy reader": ({"read": "sys.exit()", "recognises": "True"}, "failed to read it"),
    "None": ({"read": "None"}, "it gave a NoneType"),
    "nothing": ({"read": "[]"}, "it gave nothing"),
    "numbers": ({"read": "[1, 2, 3]"}, "not a table"),
    "ragged table": ({"read": "file.table({'a': [1, 2], 'b': [1]})"}, "equally long"),
    "contents": ({"read": "file.table({'a': [1, 2]}, 'events')"}, "counts or shots"),
    "negative counts": ({"read": "Spectrum(np.array([-1, 2]))"}, "whole numbers"),
    "no counts": ({"read": "Spectrum(np.zeros(9))"}, "is empty"),
    "bias": ({"read": "Spectrum(np.ones(9), bias_volts='54 V')"}, "no valid bias_volts"),
    "ragged curve": ({"read": "IvCurve([1, 2, 3], [1, 2])"}, "wrong shapes"),
    "NaN": ({"read": "Staircase([1, 2], [1, np.nan])"}, "no valid rates_hz"),
    "no period": ({"read": "Waveforms(np.eye(3), 0, 0)"}, "no valid interval_ns"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_plugin_is_named_and_spoils_no_other_file(ourlab, plugin, tmp_path, name):
    how, cause = BROKEN[name]
    plugin(**how)
    with pytest.raises(sipmlab.FileError, match=rf"a\.oth: the format plugin 'other' .*{cause}.*otherlab"):
        load(saved(tmp_path, BINARY, "a.oth"))
    text = load(saved(tmp_path, rows("{},{}", CHANNELS, COUNTS), "b.csv"))
    assert_holds(text.spectra[0], CHANNELS, COUNTS)
    listed = load(saved(tmp_path, shot_list(SHOTS), "c.lab"))
    assert (listed.spectra[0].shots, listed.notes, text.notes) == (len(SHOTS), (), ())


def test_a_file_that_a_plugin_fails_on_is_read_by_ours_with_a_warning(plugin, tmp_path):
    plugin("1 / 0", "True", (".txt",))
    dataset = load(saved(tmp_path, rows("{},{}", CHANNELS, COUNTS)))
    assert_holds(dataset.spectra[0], CHANNELS, COUNTS)
    assert [(note.code, note.facts["plugin"]) for note in dataset.notes] == [("plugin_failed", "other")]
    with pytest.raises(sipmlab.FileError, match="every bin is empty") as refused:
        load(saved(tmp_path, "channel,counts\n" + rows("{},0", CHANNELS)))
    assert message_of(refused.value).code == "FileError"
    assert "plugin_failed" in [part.code for part in message_of(refused.value).parts()]


def test_a_plugin_never_gets_a_run(plugin, tmp_path):
    run = sipmlab.import_files(saved(tmp_path, rows("{},{}", CHANNELS, DARK)), tmp_path / "run.h5")
    plugin("Spectrum(np.ones(9))", "True", (".h5", ".txt"))
    assert load(tmp_path / "data.txt").spectra[0].shots == 9
    for inputs in (run.path, tmp_path):
        assert_holds(load(inputs).spectra[0], CHANNELS, DARK)


def test_a_new_format_of_ours_is_one_file_and_the_table_loads_no_heavy_library(tmp_path):
    (tmp_path / "new.py").write_text(
        PLUGIN.format(suffixes=(".new",), recognises="file.head[:3] == b'LAB'", read="[Spectrum([5, 2, 1])]")
        + "FORMATS = (FORMAT,)"
    )
    saved(tmp_path, BINARY, "a.new")
    script = (
        "import sys, pathlib, sipmlab, daq.readers.formats as formats; formats.__path__.append('.');"
        "from daq.readers.folders import files_in; from daq.readers.reading import read_spectra;"
        "print(read_spectra(*files_in(pathlib.Path()))[0].shots,"
        "{'h5py', 'uproot', 'openpyxl', 'xlrd', 'pyvisa', 'scipy'} & set(sys.modules))"
    )
    child = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert child.stdout.split() == ["8", "set()"], child.stderr
