"""Synthetic files in the forms of real radio logs, and the formats that people save them in."""

import json
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from helpers import LOGS
from twr_agents.cli import main
from twr_gym import TraceChannel, read_snr
from twr_gym.trace_files import arrays, formats, records, workbooks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def twr(capsys):
    def run(name, flags="", command="solve"):
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            code = main([*command.split(), "--trace", str(LOGS / name), *flags.split()])
        return code, "".join(capsys.readouterr())

    return run


COLUMNS = {"UE": [1, 2] * 3, "snr_db": [1.5, 9, 255, 8, -3, 7]}
RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]


def workbook(path, *extra_sheets):
    book = openpyxl.Workbook()
    for row in [["Drive test"], [], list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]:
        book.active.append([None, *row])
    for rows in extra_sheets:
        sheet = book.create_sheet("more")
        for row in rows:
            sheet.append(row)
    book.save(path)


WRITERS = {
    "log.csv": lambda path: path.write_text(
        "UE,snr_db\n" + "".join(f"{r['UE']},{r['snr_db']}\n" for r in RECORDS)
    ),
    "log.mat": lambda path: savemat(path, COLUMNS | {"note": "text", "fc": 2.4e9}, do_compression=True),
    "old.mat": lambda path: savemat(path, COLUMNS, format="4"),
    "log.npz": lambda path: np.savez_compressed(path, **COLUMNS),
    "log.xlsx": lambda path: workbook(path, [["Measured on the roof"]]),
    "log.jsonl": lambda path: path.write_text("\n".join(map(json.dumps, RECORDS)), "utf-16"),
    "records.json": lambda path: path.write_text(json.dumps({"site": "roof", "data": RECORDS}, indent=1)),
    "columns.json": lambda path: path.write_text(json.dumps(COLUMNS)),
    "pandas.json": lambda path: path.write_text(
        json.dumps({k: dict(enumerate(v)) for k, v in COLUMNS.items()})
    ),
}


def test_where_picks_one_device():
    for ue, mean in ((1, 2.866), ("2", 17.907)):
        series = read_snr(LOGS / "interleaved.csv", "SINR", where={"UE": ue})
        assert series.tolist() == read_snr(LOGS / "interleaved_split.csv", f"ue{ue}").tolist()
        assert (len(series), round(series.mean(), 3)) == (200, mean)
    with pytest.warns(UserWarning, match="'ue' alternates between 1, 2.*--trace-where ue=1"):
        pooled = read_snr(LOGS / "interleaved.csv", "sinr")
    with pytest.warns(UserWarning, match="same series"):
        TraceChannel(pooled, pooled)
    with pytest.raises(ValueError, match="no row has 'ue' = 3; it takes 1, 2"):
        read_snr(LOGS / "interleaved.csv", "sinr", where={"ue": 3})


def test_the_command_takes_a_filter_for_each_link_and_says_what_it_read(twr):
    code, text = twr("interleaved.csv", "--trace-column sinr --trace-where ue=1 ue=2")
    assert code == 0 and "warning" not in text
    assert "column 'sinr', ue=1: 200 rows, 0 missing, mean 2.866 dB" in text and "mean 17.907 dB" in text
    assert text.partition("link 0")[0] == twr("interleaved_split.csv")[1].partition("link 0")[0]
    text = twr("interleaved.csv", "--trace-column sinr sinr")[1]
    assert "alternates" in text and "same series" in text


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("name", ["ue_snr.csv", "time_snr.csv", "re_im.csv"])
def test_an_id_a_time_or_the_parts_of_a_gain_are_no_links(twr, name, header, tmp_path):
    (tmp_path / name).write_text("\n".join((LOGS / name).read_text().splitlines()[not header :]))
    code, text = twr(tmp_path / name)
    assert code == 2 and "the columns are 0 " in text
    assert twr(tmp_path / name, "--trace-column 0 1")[0] == 0


def test_placeholder_zeros():
    with pytest.warns(UserWarning, match=r"5 of the values are 0.*missing=\[0\]"):
        read_snr(LOGS / "zero_rsrp.csv", "rsrp", noise_floor_dbm=-95)
    with pytest.warns(UserWarning, match="5 of 200 values are missing"):
        assert read_snr(LOGS / "zero_rsrp.csv", "rsrp", noise_floor_dbm=-95, missing=[0]).max() < 60


@pytest.mark.parametrize(
    ("name", "floor", "code", "count"), [("minus200.csv", -120, -200, 1), ("byte255.txt", None, 255, 22)]
)
def test_a_refused_code_names_the_way_past_it(name, floor, code, count):
    with pytest.raises(ValueError, match=rf"missing=\[{code}\]") as refusal:
        read_snr(LOGS / name, 1, noise_floor_dbm=floor)
    assert "floor" not in str(refusal.value)
    with pytest.warns(UserWarning, match=f"{count} of 200 values are missing"):
        assert len(read_snr(LOGS / name, 1, noise_floor_dbm=floor, missing=[code])) == 200


def test_no_signal_is_a_deep_fade(tmp_path):
    with pytest.warns(UserWarning, match="no signal"):
        assert read_snr(LOGS / "outage.csv", "snr").min() == -50
    (tmp_path / "t.txt").write_text("10\n0\n100\n")
    with pytest.warns(UserWarning, match="1 of 3 slots have no signal"):
        assert read_snr(tmp_path / "t.txt", unit="linear").tolist() == [10, -50, 20]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("linear_header.tsv", {}, "header 'snr0_linear' says linear; give unit='linear'"),
        ("dbm_cells.csv", {}, "line 2 says dBm.*give noise_floor_dbm"),
        ("dbm_cells.csv", {"unit": "linear"}, "says dBm; give unit='db'"),
        ("db_cells.csv", {"noise_floor_dbm": -20}, "says dB;.*leave out noise_floor_dbm"),
        ("db_cells.csv", {"unit": "linear"}, "says dB; give unit='db'"),
        ("console.txt", {}, "is no table: .{0,110}$"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(ValueError, match=message):
        read_snr(LOGS / name, 0, **options)


@pytest.mark.parametrize(
    ("name", "column", "options", "rows", "mean"),
    [
        ("linear_header.tsv", 0, {"unit": "linear"}, 200, 7.876),
        ("uneven_tabs.txt", "SINR(dB)", {}, 200, 17.907),
        ("records.jsonl", "snr", {}, 200, 17.906),
        ("units_row.csv", "uplink", {}, 6, 8.583),
    ],
)
def test_readings(name, column, options, rows, mean):
    series = read_snr(LOGS / name, column, **options)
    assert len(series) == rows and series.mean() == pytest.approx(mean, abs=6e-4)


def test_the_header_that_pandas_writes_is_no_slot():
    with pytest.warns(UserWarning, match="pandas"):
        assert len(read_snr(LOGS / "numeric_header.csv", 0)) == 200


def test_a_table_of_zeros_is_explained(twr):
    code, text = twr("strong.csv", "--buffer-size 10 --slots 50 --replicas 4 --workers 1", "evaluate")
    assert code == 0 and "No transmission fits" in text and "Raise buffer_size" in text


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gets_every_check(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    assert read_snr(path, where={"ue": 2}).tolist() == [9, 8, 7]
    with pytest.raises(ValueError, match=r"255 is implausible.*missing=\[255\]"):
        read_snr(path, "SNR_dB", where={"ue": 1})
    with pytest.warns(UserWarning) as caught:
        assert read_snr(path, "snr_db", missing=[255]).tolist() == [1.5, 9, 9, 8, -3, 7]
    assert ["missing" in str(caught[0].message), "alternates" in str(caught[1].message)] == [True, True]
    with pytest.raises(ValueError, match="says dB"):
        read_snr(path, "snr_db", unit="linear")


@pytest.mark.parametrize(
    ("name", "module", "limit"),
    [
        ("log.csv", formats, "MAX_TEXT_BYTES"),
        ("log.jsonl", records, "MAX_BYTES"),
        ("log.xlsx", workbooks, "MAX_UNPACKED"),
    ],
)
def test_size_limits(name, module, limit, tmp_path, monkeypatch):
    WRITERS[name](path := tmp_path / name)
    monkeypatch.setattr(module, limit, path.stat().st_size + (1 if name == "log.xlsx" else -1))
    with pytest.raises(ValueError, match="the limit for"):
        read_snr(path, 1)


def test_compressed_arrays_are_limited_by_their_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "MAX_UNPACKED", 10**6)
    np.savez_compressed(tmp_path / "big.npz", snr=np.zeros(10**6))
    savemat(tmp_path / "big.mat", {"run": {"snr": np.zeros(10**6)}}, do_compression=True)
    for path in tmp_path.iterdir():
        assert path.stat().st_size < 10**5
        with pytest.raises(ValueError, match=r"holds 8 MB, and the limit .* is 1 MB"):
            read_snr(path)


def test_a_complex_series_is_a_gain_and_can_be_scaled(tmp_path):
    gains = np.array([3 + 1j, -1j, 6 + 8j])
    (tmp_path / "h.csv").write_text("h\n3+1i\n0-1i\n(6+8j)\n")
    np.save(tmp_path / "h.npy", gains)
    assert read_snr(tmp_path / "h.csv") == pytest.approx([10, 0, 20]) == read_snr(tmp_path / "h.npy")
    savemat(tmp_path / "h.mat", {"run": {"H": np.array([gains, 1e-6 * gains])}})
    with pytest.raises(ValueError, match="give mean_snr_db"):
        read_snr(tmp_path / "h.mat", "run.H[1]")
    scaled = 10 ** (read_snr(tmp_path / "h.mat", "run.H[1]", mean_snr_db=20) / 10)
    assert scaled == pytest.approx(np.array([10, 1, 100]) * 100 / 37)


def test_files_that_cannot_be_read_say_why(tmp_path):
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF")
    (tmp_path / "cut.mat").write_bytes(b"MATLAB 5.0".ljust(126) + b"IM\x0f\0\0\0\x09\0\0\0junk")
    np.savez(tmp_path / "objects.npz", snr=np.array([{}, {}]))
    (tmp_path / "cut.jsonl").write_text('{"snr": 1}\n{"snr": ')
    workbook(tmp_path / "two.xlsx", [[1], [2]])
    with zipfile.ZipFile(tmp_path / "cut.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    expected = {
        "new.mat": "-v7",
        "cut.mat": "damaged",
        "objects.npz": "pickled",
        "cut.jsonl": "line 2: not valid",
        "two.xlsx": "several sheets",
        "cut.xlsx": "damaged",
    }
    for name, message in expected.items():
        with pytest.raises(ValueError, match=message):
            read_snr(tmp_path / name, "snr")
    assert read_snr(tmp_path / "two.xlsx", sheet="MORE").tolist() == [1, 2]
