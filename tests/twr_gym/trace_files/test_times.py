"""Logs with time stamps. In the `link_` files both links are blocked at the same times."""

import ast
import re
import shlex
import time
import warnings
from contextlib import nullcontext
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import LOGS
from twr_agents.cli import arguments
from twr_agents.cli.parser import build_parser
from twr_gym import TraceChannel, read_log, read_snr

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:both links are the same series")


def log(times, snr_db):
    return SimpleNamespace(times=times, snr_db=snr_db)


def from_flags(*files, flags):
    words = ["solve", "--trace", *(str(LOGS / name) for name in files), *flags.split()]
    (scenario,) = arguments.scenarios(build_parser().parse_args(words)).values()
    return scenario.channel.snr_db.tolist()


@pytest.mark.parametrize(("name", "slots"), [("late", 80), ("fast", 100), ("newest_first", 100)])
def test_rows_that_are_apart_get_a_warning_and_times_pair_them(name, slots):
    files = "link_a.csv", f"link_b_{name}.csv"
    with pytest.warns(UserWarning) as caught:
        from_flags(*files, flags="--trace-column snr_db")
    assert any("paired by row" in str(each.message) for each in caught)
    assert "--trace-time time_s" in str([each.message for each in caught])
    with pytest.warns(UserWarning, match="99 of its rows are left out") if name == "fast" else nullcontext():
        first, second = from_flags(*files, flags="--trace-time time_s")
    assert first == second and len(first) == slots and set(first) == {0, 20}


def test_the_step_and_the_gaps_reach_the_trace_from_their_flags(tmp_path):
    with pytest.warns(UserWarning, match="79 of the 159 slots repeat"):
        from_flags("link_a.csv", "link_b_late.csv", flags="--trace-time 0 --trace-step 0.5")
    with pytest.raises(ValueError, match="--trace-step needs --trace-time"):
        from_flags("link_a.csv", "link_b_late.csv", flags="--trace-step 2")
    (tmp_path / "gaps.csv").write_text("snr0,snr2\n11,-\n-,15\n13,16\n")
    assert from_flags(tmp_path / "gaps.csv", flags="--trace-gaps skip") == [[11, 13], [15, 16]]


def test_a_log_whose_times_fall_gets_a_warning_and_a_duration_does_not(tmp_path):
    with pytest.warns(UserWarning, match="'time_s' fall in 99 of 100 rows.*--trace-time"):
        read_snr(LOGS / "link_b_newest_first.csv", "snr_db")
    (tmp_path / "ping.csv").write_text("response_time,snr\n5,11\n3,12\n")
    assert read_snr(tmp_path / "ping.csv", "snr").tolist() == [11, 12]


@pytest.mark.parametrize(
    "stamps",
    [
        ["1577836799", "1577836800.5", "1577836861"],
        ["2019-12-31T23:59:59Z", "2020-01-01T01:00:00.5+01:00", "2020-01-01T00:01:01Z"],
        ["2019-12-31 23:59:59", "2020-01-01 00:00:00.500", "2020-01-01 00:01:01"],
        ["2019.12.31_23.59.59", "2020.01.01_00.00.00.5", "2020.01.01_00.01.01"],
        ["2019/12/31 20:29:59 -0330", "2020/1/1 0:00:00,5 UTC", "2020/1/1 0:01:01"],
    ],
)
def test_dates_are_unix_seconds_and_a_gap_holds_the_older_reading(stamps, tmp_path):
    rows = [f"{stamp};{snr}\n" for stamp, snr in zip(stamps, (11, "-", 13), strict=True)]
    (tmp_path / "log.csv").write_text("when;snr\n" + "".join(rows[::-1]))
    with pytest.warns(UserWarning, match="1 of 3 values are missing"):
        found = read_log(tmp_path / "log.csv", time="when")
    assert found.times.tolist() == [1577836799, 1577836800.5, 1577836861]
    assert found.snr_db.tolist() == [11, 11, 13]


def test_numpys_dates_and_one_devices_rows(tmp_path):
    times = np.datetime64("1970-01-01T00:00:10", "ns") + np.arange(4) * np.timedelta64(250, "ms")
    np.savez(tmp_path / "log.npz", t=times, ue=[1, 2, 1, 2], snr=[11, 12, 13, 14])
    found = read_log(tmp_path / "log.npz", time="t", where={"ue": 2})
    assert (found.times.tolist(), found.snr_db.tolist()) == ([10.25, 10.75], [12, 14])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,snr\n01/02/2024,11\n02/02/2024,12\n", "can be read in several ways"),
        ("t,snr\nnoon,11\nlater,12\n", "line 2: 'noon': a time must be a number or a date"),
        ("t,snr\n20240514120000,11\n20240514120099,12\n", "line 3: column 't' has no time"),
        ("t,snr\n2024-01-02,11\n2024-13-01,12\n", "line 3: column 't' has no time"),
        ("t,snr\n1,11\n-,12\n", "line 3: column 't' has no time"),
    ],
)
def test_a_row_without_a_time_is_refused(text, message, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_log(tmp_path / "log.csv", "snr", time="t")


def test_a_clock_that_restarts_is_refused_and_a_long_pause_gets_a_warning(tmp_path):
    (tmp_path / "log.csv").write_text("t,snr\n0,11\n1,12\n0,13\n1,14\n")
    with pytest.raises(ValueError, match="line 4: the clock in column 't' restarts"):
        read_log(tmp_path / "log.csv", time="t")
    with pytest.warns(UserWarning, match="of the 101 slots repeat a reading"):
        TraceChannel.from_logs(log([0, 100], [1, 2]), log([0, 1, 2, 100], [3, 4, 5, 6]), step=1)


stamps = st.lists(st.integers(1, 39), max_size=30, unique=True).map(lambda times: [0, *times, 40])


@given(stamps, stamps, st.integers(-9, 9), st.integers(1, 5))
def test_each_slot_has_the_newest_reading_at_or_before_it(times0, times2, shift, step):
    times2 = [time + shift for time in times2]
    with warnings.catch_warnings(action="ignore"):  # of repeats
        trace = TraceChannel.from_logs(log(times0, times0), log(times2, times2), step=step)
    clock = range(max(0, shift), 41 + min(0, shift), step)
    assert trace.snr_db.tolist() == [
        [max(t for t in each if t <= now) for now in clock] for each in (times0, times2)
    ]


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_decimal_times_neither_skip_nor_repeat_a_row(start):
    times, snr = np.round(start + 0.001 * np.arange(200_000), 3), np.arange(200_000) % 50
    assert np.array_equal(TraceChannel.from_logs(log(times, snr), log(times, snr + 1)).snr_db[0], snr)


@pytest.mark.parametrize(
    ("second", "step", "message"),
    [
        (log([20, 30], [1, 2]), None, "must overlap in time, got 0 to 10 and 20 to 30"),
        (log([5, 5], [1, 2]), None, "two different times"),
        (log([0, 10], [1]), None, "one finite time for each SNR"),
        (np.ones(3), None, "as from read_log"),
        (log([0, 10], [1, 2]), 0, "step must be a number from 1e-07 to 10, got 0"),
    ],
)
def test_bad_pairs(second, step, message):
    with pytest.raises(ValueError, match=message):
        TraceChannel.from_logs(log([0, 10], [3, 4]), second, step=step)


@pytest.mark.parametrize("header", ["time,snr\n", ""])
def test_first_rows_with_a_date_and_no_reading_are_missing_values(header, tmp_path):
    cells = ["", "", "7", "8", "9", "6", "5"]
    path = tmp_path / "log.csv"
    path.write_text(header + "".join(f"2024-05-01T12:00:0{at},{cell}\n" for at, cell in enumerate(cells)))
    with pytest.warns(UserWarning, match="2 "):
        assert read_snr(path, 1).tolist() == [7, 7, 7, 8, 9, 6, 5]


def paired(name, other=None):
    logs = (read_log(LOGS / each, "snr", time="time") for each in (name, other or name))
    return TraceChannel.from_logs(*logs)


@pytest.mark.parametrize("name", ["day_first.csv", "month_name.csv", "minutes_dashed.csv", "digits.csv"])
def test_each_row_of_an_even_log_is_a_slot(name):
    assert len(paired(name)) == 90


FORMATS = [
    "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%Y%m%dT%H%M%SZ", "%Y-%m-%d %H:%M:%S+00", "%Y-%m-%d %H.%M",
    "%Y-%m-%d_%H-%M", "%Y%m%d%H%M", "%Y%m%d%H%M%S000", "%Y%m%d_%H%M", "%d-%b-%Y %H:%M", "%B %d, %Y %H:%M",
    "%m/%d/%y %H:%M", "%a %b %d %H:%M:%S %Y", "%a %b %d %H:%M:%S UTC %Y", "%d/%b/%Y:%H:%M:%S %z",
    "%Y%m%d.%H%M%S", "%Y/%m/%d %I:%M:%S%p", "%A, %B %d, %Y %I:%M:%S %p",
]  # fmt: skip


@given(st.sampled_from(FORMATS), st.integers(1, 2000))
def test_dates_in_any_common_form_are_read_back(tmp_path_factory, form, minutes):
    times = 1715688000 + 60 * minutes * np.arange(12)  # from 14 May 2024
    path = tmp_path_factory.mktemp("dates") / "log.csv"
    rows = (
        f"{datetime.fromtimestamp(time, UTC):{form}};{10 + at}\n" for at, time in enumerate(times.tolist())
    )
    path.write_text("time;snr\n" + "".join(rows))
    assert read_log(path, "snr", time="time").times.tolist() == times.tolist()


@pytest.mark.parametrize("first", [20240528, 1715688000, 202405141255, 1715688000000, 17156880000000])
def test_a_count_stays_a_number_even_if_it_starts_like_a_date(first, tmp_path):
    (tmp_path / "log.csv").write_text("t,snr\n" + "".join(f"{first + at},{10 + at}\n" for at in range(9)))
    assert read_log(tmp_path / "log.csv", time="t").times.tolist() == list(range(first, first + 9))


@pytest.mark.parametrize("form", ["%H%M%S", "%H%M%S.%f", "%y%m%d%H%M%S", "%d%m%Y%H%M%S"])
@pytest.mark.parametrize("step", [1, 10, 25])
def test_the_digits_of_a_clock_are_not_taken_for_a_count_in_silence(form, step, tmp_path):
    times = range(1715687880, 1715688200, step)  # past noon
    rows = (f"{datetime.fromtimestamp(time, UTC):{form}},{10 + time % 7}\n" for time in times)
    (tmp_path / "log.csv").write_text("t,snr\n" + "".join(rows))
    with pytest.raises(ValueError, match=r"skips from 59 to 00.*time_format"):
        read_log(tmp_path / "log.csv", time="t")
    assert set(np.diff(read_log(tmp_path / "log.csv", time="t", time_format=form).times)) == {step}


@given(st.integers(0, 10**7), st.integers(1, 500), st.integers(3, 40))
def test_an_even_count_is_not_taken_for_a_clock(tmp_path_factory, first, step, rows):
    path = tmp_path_factory.mktemp("counts") / "log.csv"
    path.write_text("t,snr\n" + "".join(f"{first + step * at},{10 + at % 7}\n" for at in range(rows)))
    with warnings.catch_warnings(action="error"):
        assert np.ptp(read_log(path, time="t").times) == step * (rows - 1)


def test_what_pairing_would_hide_is_told():
    with pytest.warns(UserWarning, match="441 of its rows are left out"):
        paired("coarse.csv")
    with pytest.raises(ValueError, match="only one log names a time zone"):
        paired("utc.csv", "local.csv")
    with pytest.raises(ValueError, match="line 5: the time jumps"):
        paired("before_fix.csv")


@pytest.mark.parametrize("columns", [(0, 1, 2), (1, 2)])
def test_nobody_is_told_to_sort_by_a_counter_that_wraps(columns, tmp_path):
    rows = [line.split(",") for line in (LOGS / "counter.csv").read_text().splitlines()]
    (tmp_path / "log.csv").write_text("".join(",".join(row[at] for at in columns) + "\n" for row in rows))
    by_date = read_log(LOGS / "counter.csv", "SNR", time="Date Time")
    assert read_snr(tmp_path / "log.csv", "SNR").tolist() == by_date.snr_db.tolist()


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ((LOGS / "huge_code.csv").read_text(), "--noise-floor-dbm -90"),
        ("rssi\n-50\n-1.5e30\n-52\n", "--noise-floor-dbm -90"),
        ((LOGS / "two_senders.csv").read_text(), "--trace-column snr --trace-where mac=r1"),
        ("Date Time,snr\n3,11\n2,12\n1,13\n", "--trace-column snr"),
        ("t,snr\n01/02/2024 10:00,11\n01/02/2024 10:01,12\n", "--trace-time t"),
    ],
)
def test_the_advised_flag_works_as_printed(text, flags, tmp_path):
    files = [tmp_path / "log.csv"] * 2
    files[0].write_text(text)

    def run(words):
        return arguments.scenarios(build_parser().parse_args(["solve", "--trace", *map(str, files), *words]))

    with pytest.raises((ValueError, UserWarning)) as caught:
        run(flags.split())
    advice = shlex.split(re.search(r"--trace-[\w-]+[ =](?:'[^']*'|[^\s)]*[^\s),])", str(caught.value))[0])
    kept = flags.partition(f" {advice[0]} ")[0]
    warnings.filterwarnings("ignore", ".*values are missing")
    assert run([*kept.split(), *advice])


def test_the_advised_argument_works_as_printed_and_keeps_earlier_codes():
    with pytest.raises(ValueError, match=r"missing=\[") as caught:
        read_snr(LOGS / "huge_code.csv", noise_floor_dbm=-90, missing=[-50, "lost"])
    missing = ast.literal_eval(re.search(r"missing=(\[.*?\])", str(caught.value))[1])
    snr_db = read_snr(LOGS / "huge_code.csv", noise_floor_dbm=-90, missing=missing, gaps="skip")
    assert 30 < snr_db.min() < snr_db.max() < 40


def both_links(path, **options):
    logs = [read_log(path, column, time="time", **options) for column in ("up", "down")]
    return TraceChannel.from_logs(*logs).snr_db.tolist()


@pytest.mark.parametrize(
    ("name", "options"),
    [("jitter", {}), ("serial", {}), ("midnight", {}), ("midnight", {"time_format": "%H:%M:%S.%f"})],
)
def test_evenly_spaced_rows_are_each_played_once(name, options):
    path = LOGS / f"{name}.csv"
    assert (
        both_links(path, **options)
        == np.loadtxt(path, delimiter=",", skiprows=1, usecols=(-2, -1)).T.tolist()
    )


@given(st.integers(30, 3000), st.sampled_from([0.0025, 0.1, 1, 60]), st.floats(0, 0.2), st.integers(0, 99))
def test_two_clocks_that_jitter_or_round_lose_no_row(rows, step, jitter, seed):
    rng, values = np.random.default_rng(seed), np.arange(rows) % 50.0
    ticks = 1.7e9 + step * np.arange(rows)
    stamps = ticks + step * rng.uniform(-jitter, jitter, (2, rows)) if step > 0.01 else [ticks.round(3)] * 2
    assert (
        TraceChannel.from_logs(*(log(each, values) for each in stamps)).snr_db.tolist()
        == [values.tolist()] * 2
    )


def test_a_lost_row_holds_the_last_and_uneven_rows_are_counted():
    rng, values = np.random.default_rng(0), np.arange(100.0)
    stamps = values + rng.uniform(-0.01, 0.01, 100)
    found = TraceChannel.from_logs(log(stamps, values), log(np.delete(stamps, 50), np.delete(values, 50)))
    assert found.snr_db.tolist() == [values.tolist(), [*range(50), 49, *range(51, 100)]]
    uneven = log(rng.exponential(size=100).cumsum(), values)
    with pytest.warns(
        UserWarning, match=r"\d\d of the \d+ slots repeat a reading .* and \d\d of its rows are left out"
    ):
        TraceChannel.from_logs(uneven, uneven)


@pytest.mark.parametrize("time_format", ["%Y-%m-%d %H:%m:%S", "%Q %T", "%Y-%m-%d %"])
def test_a_bad_format_is_blamed_and_not_the_data(time_format):
    with pytest.raises(ValueError, match="is no strptime format"):
        read_log(LOGS / "utc.csv", 1, time=0, time_format=time_format)


@pytest.mark.parametrize("zone", ["UTC0", "CET-1CEST,M3.5.0,M10.5.0/3"])
def test_a_zones_name_is_read_alike_on_each_machine(zone, tmp_path, monkeypatch, request):
    def read(name, time_format):
        (tmp_path / "z.csv").write_text(f"time,snr\n2024-05-14 12:00 {name},5\n2024-05-14 12:01 {name},6\n")
        return read_log(tmp_path / "z.csv", time="time", time_format="%Y-%m-%d %H:%M " + time_format).times[0]

    request.addfinalizer(time.tzset)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        with pytest.raises(ValueError, match="%Z in time_format stands only for UTC or GMT"):
            read("CEST", "%Z")
        assert read("GMT", "%Z") == read("CEST", "CEST") == datetime(2024, 5, 14, 12, tzinfo=UTC).timestamp()


def test_one_message_names_all_codes_and_its_advice_works():
    with pytest.raises(ValueError, match="it and 9 more mean no value") as caught:
        read_snr(LOGS / "many_codes.csv", "rssi", noise_floor_dbm=-95)
    codes = ast.literal_eval(re.search(r"missing=(\[.*\])", str(caught.value))[1])
    assert (
        len(read_snr(LOGS / "many_codes.csv", "rssi", noise_floor_dbm=-95, missing=codes, gaps="skip")) == 190
    )


def test_a_column_of_reporters_is_one_of_devices(tmp_path):
    (tmp_path / "spots.csv").write_text(
        "Reporter,SNR\n" + "".join(f"K{n % 7}AB,{n % 9 - 4}\n" for n in range(60))
    )
    with pytest.raises(ValueError, match="several devices seem to be pooled"):
        read_snr(tmp_path / "spots.csv", "SNR")
