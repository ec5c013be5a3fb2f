import pytest
from PyQt6.QtWidgets import QLabel, QPushButton

from daq.plans.plan import purpose_of
from daq.results.measurements import MEASUREMENTS
from daq.settings.bench_file import read_bench
from gui import theme
from gui.form import field, parsed
from gui.widgets import Elided
from tests.benches import QUICK


def test_a_bench_file_is_written_in_the_form_tried_and_mended(operator, emulated_bench, tmp_path):
    emulated, _ = emulated_bench()
    bias, path = emulated.tables["bias"], tmp_path / "mine.toml"
    operator.click("New…")
    forms = operator.window.bench.form.forms
    operator.click("VME bridge")
    operator.click("QDC")
    operator.fill(forms["bias"], Model="keithley2400", Address=bias["address"])
    operator.read("Still to fill in: Bias supply › Working bias")
    operator.fill(forms["bias"], Working_bias=69)
    assert not operator.button("Save").isEnabled()
    operator.fill(forms["bias"], Voltage_limit=70)
    operator.click("More settings", forms["bias"])
    operator.fill(forms["bias"], Options=f"timeout_s = {QUICK['options']['timeout_s']}")
    operator.click("Save")
    operator.name_file(path.with_suffix(""))
    written = read_bench(path)
    assert (written.bias.volts, written.bias.limit_volts, written.qdc) == (69, 70, None)

    emulated.emulators["bias"].silent = True
    operator.click("Connect")
    operator.read("1 of 1 instruments needs attention")
    assert operator.sees("✕ fault") and operator.sees("silent")
    operator.click("Disconnect")
    operator.read("Welcome")

    path.write_text("# The blue box.\n" + path.read_text())
    operator.click("Edit…")
    operator.fill(forms["bias"], Options="")
    operator.click("Save")
    assert path.read_text().startswith("# The blue box.") and not read_bench(path).bias.options
    emulated.emulators["bias"].silent = False
    operator.click("Connect")
    operator.read("The bench is ready")


def test_layout_and_settings_are_remembered(emulated_bench, open_window, tmp_path):
    _, bench_file = emulated_bench()
    (folder := tmp_path / "runs").mkdir()
    operator = open_window()
    operator.connect(bench_file)
    operator.click("Measure")
    operator.enter(operator.window.measure.plans.kind, "Bias scan")
    operator.fill(Points=4, Notes="only today")
    operator.click("Add to queue")
    operator.click("Change")
    operator.name_file(folder)
    before = theme.current()
    operator.press("Ctrl+T")
    operator.press("Ctrl+J")
    operator.window.resize(operator.window.width(), 640)
    operator.window.close()
    operator.wait(operator.window.isHidden)

    operator = open_window()
    assert theme.current() is not before
    assert operator.window.log_pane.isVisible() and operator.window.height() == 640
    assert operator.window.bench.source.currentText() == "bench.toml"
    operator.click("Measure")
    assert operator.sees(f"Saves in {folder}") and operator.sees(purpose_of(MEASUREMENTS["bias"].plan))
    assert [operator.field(name).text() for name in ("Points", "Notes")] == ["4", ""]


def test_with_spoilt_settings_it_opens_and_every_form_fits_a_small_screen(open_window, tmp_path):
    (tmp_path / "settings").mkdir()
    spoilt = (
        'theme=7\ngeometry="\\"zz\\""\ninputs="[3, []]"\nplans\\attenuation="{\\"shots\\": [{}]}"\nfolder=[\n'
    )
    (tmp_path / "settings" / "window.ini").write_text("[General]\n" + spoilt)
    operator = open_window()
    window = operator.window

    def assert_fits():
        operator.wait(lambda: True)
        assert window.frameGeometry().width() <= 1366 and window.frameGeometry().height() <= 728
        for one in operator.shown((QLabel, QPushButton)):
            if not (isinstance(one, Elided) or (isinstance(one, QLabel) and one.wordWrap())):
                assert one.width() >= one.sizeHint().width(), one.text()

    operator.click("New…")
    for name in window.pages:
        operator.click(name)
        assert_fits()
    operator.click("Measure")
    for plan in [one.plan for one in MEASUREMENTS.values()]:
        operator.enter(window.measure.plans.kind, plan.title)
        operator.click("More settings")
        assert_fits()


@pytest.mark.parametrize(
    ("kind", "many", "text", "value"),
    [
        (int, False, "20 000", 20_000),
        (int, False, "0x10", 16),
        (float, False, "−1.5", -1.5),
        (float, False, " ", None),
        (int, True, "0-2, 7", (0, 1, 2, 7)),
        (float, True, "-10 20.5", (-10, 20.5)),
    ],
)
def test_numbers_are_read_as_people_type_them(kind, many, text, value):
    assert parsed(field("x", kind, "", many=many), text) == value
