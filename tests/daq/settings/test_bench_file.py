import pytest

import sipmlab
from daq.errors import BenchError, FileError
from daq.settings.bench_file import describe_bench, read_bench
from tests.benches import changed

TEXT = """\
name = "Prüfstand"
[bias]
driver = "keithley2400"
address = "GPIB0::24::INSTR"
volts = 70.0
limit_volts = 72
"""
BIAS = {"driver": "keithley2400", "address": "GPIB0::24::INSTR", "volts": 70.0, "limit_volts": 72}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_reads_the_file_however_an_editor_saved_it(tmp_path, encoding, line_end):
    path = tmp_path / "bench.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    bench = read_bench(path)
    assert (bench.name, bench.bias.volts, bench.bias.limit_volts) == ("Prüfstand", 70.0, 72.0)


@pytest.mark.parametrize(("name", "code_page"), [("Стенд", "cp1251"), ("暗箱二号", "gbk")])
def test_a_name_is_never_read_in_a_guessed_code_page(tmp_path, name, code_page):
    path = tmp_path / "bench.toml"
    for encoding in ("utf-8", "utf-16"):
        path.write_text(TEXT.replace("Prüfstand", name), encoding)
        assert read_bench(path).name == name
    path.write_text(TEXT.replace('"Prüfstand"', f'"two"  # {name}'), code_page)
    assert read_bench(path).name == "two"
    path.write_text(TEXT.replace("Prüfstand", name), code_page)
    with pytest.raises(BenchError, match="Save it as UTF-8"):
        read_bench(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"limit_volts": None}, "limit_volts is missing"),
        ({"volts": 700}, "past limit_volts"),
        ({"limit_volts": 720}, "would not protect"),
        ({"volts": 700, "limit_volts": 720}, "would not protect"),
        ({"volts": -70}, "same sign"),
        ({"volts": float("nan")}, "finite"),
        ({"limit_volts": float("inf")}, "finite"),
        ({"volts": "70 V"}, "valid number"),
        ({"volts": True}, "valid number"),
        ({"limit_amps": 100}, "100e-6"),
        ({"ramp_volts_per_s": 0}, "greater than 0"),
        ({"limit_volt": 72}, "Did you mean limit_volts"),
        ({"address": None}, "no address"),
    ],
)
def test_a_bias_that_would_not_be_safe_is_refused(change, message):
    with pytest.raises(BenchError, match=message) as refusal:
        describe_bench({"bias": changed(BIAS, change)}, "lab.toml")
    assert "lab.toml" in str(refusal.value)
    assert "[bias]" in str(refusal.value)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"qdc": {"driver": "v792", "base_address": 0}}, r"no \[bridge\]"),
        ({"wheel": {"driver": "manual", "densities": [0, "closed"]}}, '"blank"'),
        ({"bais": {}}, "Did you mean bias"),
        ({"bias": 70}, r"\[bias\] is 70"),
        ({"format_version": 2}, "newer format"),
    ],
)
def test_other_faults_name_their_place(tables, message):
    with pytest.raises(BenchError, match=message):
        describe_bench(tables)


@pytest.mark.parametrize("content", [b"volts = 70,5", b"\x89HDF\r\n\x1a\n\0\xff", b"\xff\xfe\0"])
def test_a_file_that_is_no_toml_says_so(tmp_path, content):
    (tmp_path / "bench.toml").write_bytes(content)
    with pytest.raises(BenchError, match=r"bench\.toml is not valid TOML"):
        read_bench(tmp_path / "bench.toml")


def test_the_template_opens_only_once_the_voltages_are_filled_in(tmp_path):
    path = sipmlab.init_bench(tmp_path / "bench.toml")
    with pytest.raises(BenchError, match="volts is missing"):
        read_bench(path)
    text = path.read_text(encoding="utf-8")
    path.write_text(
        text.replace("# volts", "volts").replace("# limit_volts", "limit_volts"), encoding="utf-8"
    )
    assert read_bench(path).wheel.blank_slot == 6
    with pytest.raises(FileError, match="another name"):
        sipmlab.init_bench(path)
