"""What a column's name says that it holds."""

import re
from collections.abc import Iterable

_DEVICES = {
    "ue", "ueid", "imsi", "device", "dev", "deveui", "devaddr", "node", "nodeid",
    "mote", "moteid", "mac", "sensor", "user", "src", "source", "sender", "addr", "address",
    "beacon", "gateway", "link", "station",
}  # fmt: skip
# These name a device in a column of ids, but may also head the values of its link.
_ROLES = {
    "reporter", "spotter", "receiver", "transmitter", "callsign", "client", "peer", "host", "ssid", "tag",
    "anchor",
}  # fmt: skip
_CELLS = {"cell", "cellid", "pci", "bs", "enb", "gnb", "direction", "rnti", "crnti", "bssid"}
_OTHER = {
    "t", "ts", "time", "timestamp", "date", "datetime", "epoch", "ms", "sec", "seconds", "slot", "frame",
    "sample", "seq", "step", "index", "idx", "n", "no", "count", "re", "im", "real", "imag", "i", "q",
    "phase", "angle", "x", "y", "lat", "lon", "latitude", "longitude", "distance", "dist", "speed",
    "freq", "frequency",
}  # fmt: skip
_TIMES = {"t", "ts", "time", "timestamp", "date", "datetime", "epoch", "simtime"}
# With any other word, such as "response", a time is rather a duration.
_WITH_TIMES = {"s", "ms", "us", "ns", "sec", "seconds", "stamp", "utc", "unix", "local", "sim", "rx", "gps"}
_WITH_IDS = {
    "id",
    "name",
    "no",
    "number",
    "index",
    "idx",
    "eui",
    "ip",
    "tx",
    "rx",
    "dst",
    "end",
    "ids",
    "info",
}
_SIGNALS = {
    "snr": "SNR",
    "sinr": "SNR",
    "rssi": "power",
    "rsrp": "power",
    "rss": "power",
    "power": "power",
    "rsrq": "quality",
    "cqi": "index",
}
_UNITS = {"dbm": "dbm", "db": "db", "linear": "linear", "lin": "linear"}


def _words(names: Iterable[str]) -> list[str]:
    """ "rxSnr0(dB)" gives rx, snr, 0 and db."""
    text = re.sub(r"dB(m?)", r" db\1 ", " ".join(names))
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", text)]


def signal(names: list[str]) -> str | None:
    """The kind of radio quantity, if the names tell."""
    return next((_SIGNALS[word] for word in _words(names) if word in _SIGNALS), None)


def unit(names: list[str]) -> str | None:
    """ "db", "dbm" or "linear". A received power in "dB" is in dBm."""
    found = next((_UNITS[word] for word in reversed(_words(names)) if word in _UNITS), None)
    return "dbm" if found == "db" and signal(names) == "power" else found


def _is_named(names: list[str], kinds: set[str]) -> bool:
    """ "cell1" and "cell_snr" are a cell's values, and not its id."""
    words = _words(names)
    return bool(kinds.intersection(words)) and not (
        signal(names) or unit(names) or any(map(str.isdecimal, words))
    )


def is_device(names: list[str]) -> bool:
    """Also where a word for an address ends a longer one, as in "srcmac"."""
    for words in (set(_words([name])) for name in names if not unit(names)):
        kinds = _DEVICES | _ROLES | {word for word in words if word.endswith(("mac", "addr", "eui"))}
        # With any other word, as in "link_state" or "ue1", it is rather something about a device.
        if words == {"id"} or (words & kinds and words <= kinds | _WITH_IDS):
            return True
    return False


def is_time(names: list[str]) -> bool:
    words = set(_words(names))
    return bool(words & _TIMES) and words <= _TIMES | _WITH_TIMES


def is_cell(names: list[str]) -> bool:
    """An id that changes now and then even for one device."""
    return _is_named(names, _CELLS)


def is_no_signal(names: list[str]) -> bool:
    return _is_named(names, _OTHER | _CELLS | {"id"}) or (
        is_device(names) and len(_words(names)) == 1 and _words(names)[0] not in _ROLES
    )
