"""The figures of a comparison, as held in memory and in `results.json`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from .._files import read_json, write_json
from .protocol import Protocol
from .references import References
from .statistics import Estimate

FORMAT, FORMAT_VERSION = "twr-gym results", 1


@dataclass(frozen=True)
class Row:
    """One agent in one scenario, over all its training seeds. Rates are in bit/s/Hz, delays in slots."""

    agent: str
    reward: Estimate
    reward_iqm: Estimate
    sum_rate: Estimate
    rate_0_to_2: float
    rate_2_to_0: float
    mean_delay: float | None
    p95_delay: float | None
    little_delay: float | None
    percent_of_ceiling: float | None
    gap_to_ceiling: Estimate
    ratio_to_kkt: float | None
    ratio_to_fixed: float | None
    vs_kkt: Estimate | None
    vs_best_hand_made: Estimate | None
    # Per run: its mean reward and, for an agent trained by us, its seed and learning curve.
    runs: list[dict[str, Any]]


@dataclass(frozen=True)
class Comparison:
    """All agents in one scenario, best first. `ceiling_kind` is "optimum" or "bound"."""

    name: str
    description: str
    scenario: dict[str, Any]
    protocol: Protocol
    references: References
    ceiling: float
    ceiling_kind: str
    best_hand_made: str | None
    rows: list[Row]
    skipped: dict[str, str]
    frontier: list[dict[str, float]]

    def __getitem__(self, agent: str) -> Row:
        for row in self.rows:
            if row.agent == agent:
                return row
        raise KeyError(f"no agent {agent!r}; there are {', '.join(row.agent for row in self.rows)}")

    @property
    def title(self) -> str:
        return self.name if self.name == self.description else f"{self.name}: {self.description}"

    @property
    def priced(self) -> bool:
        """Whether the reward differs from the sum-rate."""
        return bool(self.scenario["delay_price"])


@dataclass(frozen=True)
class Results:
    """One comparison per scenario. `print` shows the tables, and `results["kkt"]` is an agent's row."""

    comparisons: list[Comparison]
    failures: dict[str, str]
    command: str
    versions: dict[str, str]

    def __getitem__(self, agent: str) -> Row:
        if len(self.comparisons) != 1:
            raise KeyError(f"there are {len(self.comparisons)} scenarios; use .comparisons[i][{agent!r}]")
        return self.comparisons[0][agent]

    def __str__(self) -> str:
        from ..reports.terminal import as_text

        return as_text(self)

    def save(self, folder: str | Path) -> Path:
        """Write the JSON, the tables, the plots and the HTML report into a new folder."""
        from .._files import new_folder
        from ..reports.folder import write_results

        write_results(self, new_folder(Path(folder)))
        return Path(folder)


def write_results_json(results: Results, path: Path) -> None:
    write_json(path, FORMAT, FORMAT_VERSION, asdict(results))


def load_results(path: str | Path) -> Results:
    """Open a `results.json`, or the folder that holds one."""
    path = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    content = read_json(path, FORMAT, FORMAT_VERSION)
    try:
        return Results(**content | {"comparisons": [_comparison(entry) for entry in content["comparisons"]]})
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None


def _comparison(entry: dict[str, Any]) -> Comparison:
    parts = {
        "protocol": Protocol(**entry["protocol"]),
        "references": References(**entry["references"]),
        "rows": [_row(row) for row in entry["rows"]],
    }
    return Comparison(**entry | parts)


def _row(entry: dict[str, Any]) -> Row:
    return Row(**entry | {key: Estimate(**value) for key, value in entry.items() if isinstance(value, dict)})
