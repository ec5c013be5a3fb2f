import pytest

from daq.settings.bench_editing import read_tables, write_tables
from daq.settings.bench_file import read_bench

FILE = """\
format_version = 1
name = "mine"

# On the left.
[monitors.power]
driver = "pm100"
address = "COM7"

# Taped to the sensor.
[monitors.probe]  # A Pt100.
driver = "scpi"
address = "COM8"  # The grey cable.
options = { query = "MEAS:TEMP?", unit = "°C", setup = ["A", "B"] }  # From page 12.

# Borrowed.
[shutter]
driver = "sc10"
address = "COM5"

[monitors.room]
driver = "scpi"
address = "COM9"

[monitors.room.options]
query = "T?"  # Slow.
"""


@pytest.fixture
def path(tmp_path):
    (made := tmp_path / "bench.toml").write_text(FILE, encoding="utf-8")
    return made


def test_saving_what_was_read_changes_no_line(path):
    write_tables(path, read_tables(path), path, {name: name for name in ("power", "probe", "room")})
    assert path.read_text("utf-8") == FILE


def test_monitors_are_removed_renamed_changed_and_added_among_the_comments(path):
    tables = read_tables(path)
    probe, room = tables["monitors"]["probe"], tables["monitors"]["room"]
    added = {"driver": "scpi", "address": "COM10", "options": 'query = "H?", setup = ["C"]'}
    tables["monitors"] = {"power": probe | {"high": 30.0}, "lab": room, "damp": added}
    write_tables(path, tables, path, {"probe": "power", "room": "lab"})
    monitors, text = read_bench(path).monitors, path.read_text("utf-8")
    assert {name: one.address for name, one in monitors.items()} == {
        "power": "COM8",
        "lab": "COM9",
        "damp": "COM10",
    }
    assert (monitors["power"].high, monitors["power"].options["setup"]) == (30, ["A", "B"])
    assert monitors["damp"].options == {"query": "H?", "setup": ["C"]}
    assert "# Taped to the sensor.\n[monitors.power]  # A Pt100.\n" in text
    assert all(line.partition("#")[2] in text for line in FILE.splitlines())


@pytest.mark.parametrize(
    "text",
    [
        FILE,
        '[monitors]\npower = { driver = "pm100", address = "COM7" }\n',
        'monitors.power.driver = "pm100"\nmonitors.power.address = "COM7"\n',
    ],
)
@pytest.mark.parametrize("kept", [{}, {"power": "laser"}])
def test_however_the_file_writes_its_monitors(path, text, kept):
    path.write_text(text, encoding="utf-8")
    tables = read_tables(path)
    power = tables.pop("monitors")["power"]
    write_tables(path, tables | ({"monitors": {"laser": power}} if kept else {}), path, kept)
    assert list(read_bench(path).monitors or ()) == list(kept.values())
