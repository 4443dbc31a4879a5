"""A log that could be misread is refused with the argument that settles it, and a clean one is read."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from helpers import LOGS
from twr_gym import TraceChannel, read_log, read_snr

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:both links are the same series")


def fades(seed, rows=600, correlation=0.0, mean_db=12):
    noise = np.random.default_rng(seed).normal(size=(rows + 200, 2)) @ [1, 1j] / 2**0.5
    gains = lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], noise)[200:]
    return (mean_db + 20 * np.log10(np.abs(gains))).round(1)


def test_two_operators_that_no_name_gives_away():
    with pytest.raises(ValueError, match="--trace-where 'Home Operator=Alpha'"):
        read_snr(LOGS / "two_operators.csv", "SINR")
    rows = pd.read_csv(LOGS / "two_operators.csv")
    found = read_snr(LOGS / "two_operators.csv", "SINR", where={"home operator": "beta"})
    assert found.tolist() == rows.SINR[rows["Home Operator"] == "Beta"].tolist()


@pytest.mark.parametrize(("correlation", "means"), [(0, (10, 15)), (0.95, (10, 10)), (0.5, (5, 10, 15))])
def test_devices_that_take_turns_are_found_by_their_values(correlation, means):
    series = np.array([fades(at, 300, correlation, mean) for at, mean in enumerate(means)])
    frame = pd.DataFrame({"k": np.tile(range(len(means)), 300), "snr": series.T.ravel()})
    with pytest.raises(ValueError, match="pooled"):
        read_snr(frame, "snr")
    assert read_snr(frame, "snr", where={"k": 1}).tolist() == series[1].tolist()


@pytest.mark.parametrize("correlation", [0, 0.9, 0.99])
@pytest.mark.parametrize("seed", range(8))
def test_a_clean_log_of_one_device_is_read(correlation, seed):
    rows = np.arange(600)
    snr = fades(seed, correlation=correlation) + 6 * (rows > 250)
    columns = {
        "time": rows / 10,
        "ue": 7,
        "cqi": np.clip(snr // 2, 0, 15),
        "mcs": np.clip(snr // 3, 0, 9),
        "modulation": np.where(snr > 11, "16QAM", "QPSK"),
        "link_state": np.where(snr > 5, "up", "down"),
        "cell_id": np.where((rows > 250) & (rows != 252), 31, 17),
        "rnti": np.where(rows > 250, 4711, 4242),
        "harq_id": rows % 8,
    }
    assert read_snr(pd.DataFrame(columns | {"snr": snr}), "snr").tolist() == snr.tolist()


@pytest.mark.parametrize("name", ["rssi", "level"])
def test_a_power_needs_its_noise_floor(name):
    frame = pd.DataFrame({name: [-37, -39, -36]})
    with pytest.raises(ValueError, match="noise_floor_dbm"):
        read_snr(frame)
    assert read_snr(frame, noise_floor_dbm=-60).tolist() == [23, 21, 24]


def test_tenths_of_a_dbm():
    for options in {"mean_snr_db": 10}, {"noise_floor_dbm": -90}:
        with pytest.raises(ValueError, match="unit='tenths'"):
            read_snr(LOGS / "tenths.json", "RSSI", **options)
    dbm = np.array([each["RSSI"] for each in json.loads((LOGS / "tenths.json").read_text())["Records"]]) / 10
    assert read_snr(LOGS / "tenths.json", unit="tenths", noise_floor_dbm=-90) == pytest.approx(dbm + 90)
    assert read_snr(LOGS / "tenths.json", unit="tenths", mean_snr_db=10).std() == pytest.approx(dbm.std())


@pytest.mark.parametrize(("code", "mean_db"), [(99, 12), (99, 60), (-40, 30), (63, 20)])
def test_a_placeholder_is_not_played(code, mean_db):
    snr = fades(0, mean_db=mean_db)
    frame = pd.DataFrame({"snr": np.where(np.arange(600) % 10, snr, code)})
    with pytest.raises(ValueError, match=rf"missing=\[{code}\]"):
        read_snr(frame)
    assert read_snr(frame, missing=[code], gaps="skip").tolist() == np.delete(snr, np.s_[::10]).tolist()


@pytest.mark.parametrize("zone", ["Europe/Berlin", "+02:00"])
def test_a_zone_pairs_local_dates_with_utc(zone):
    utc, local = (read_log(LOGS / name, time="time", time_zone=zone) for name in ("utc.csv", "local.csv"))
    assert local.times.tolist() == utc.times.tolist() and len(TraceChannel.from_logs(utc, local)) == 90
    with pytest.raises(ValueError, match="time_zone='Mars'"):
        read_log(LOGS / "local.csv", time="time", time_zone="Mars")


@pytest.mark.parametrize(
    "order",
    [
        np.random.default_rng(0).permutation(100),
        np.r_[50:100, 0:50],
        np.r_[0:20, 21:60, 20, 60:100],
        np.arange(100)[::-1],
    ],
)
def test_rows_out_of_order_are_sorted(order):
    snr = fades(0, 100)
    assert read_log(pd.DataFrame({"t": order, "snr": snr[order]}), time="t").snr_db.tolist() == snr.tolist()


@pytest.mark.parametrize(
    "times", [np.r_[0:60, 0:40], np.r_[0:97, 0:3], np.arange(100) % 3, np.r_[60:0:-1, 40:0:-1]]
)
def test_a_clock_that_restarts_is_refused(times):
    with pytest.raises(ValueError, match="restarts"):
        read_log(pd.DataFrame({"t": times, "snr": fades(0, 100)}), time="t")


def test_a_garbled_packet_in_another_column_does_no_harm():
    lines = (LOGS / "zero_byte.csv").read_bytes().splitlines()
    assert read_snr(LOGS / "zero_byte.csv", 2).tolist() == [float(line.split(b",")[2]) for line in lines]
    assert len(lines) == 60


def test_a_frames_index_of_dates_is_a_column():
    moments = pd.date_range("2024-05-14 14:00", periods=3, freq="500ms", tz="Europe/Berlin", name="when")
    frame = pd.DataFrame({"snr": pd.array([11, None, 13], "Int64")}, moments)
    log = read_log(frame, time="when", gaps="skip")
    assert (log.times.tolist(), log.snr_db.tolist()) == ([1715688000, 1715688001], [11, 13])


def test_pandas_loads_only_to_read_a_log():
    code = "import sys, twr_gym, twr_agents.cli.arguments; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
