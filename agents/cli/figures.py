"""`twr paper` and `twr plot`."""

from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from twr_gym import Scenario, checks
from twr_gym.checks import InputError

from .._files import new_folder, writable_folder, write_file
from ..baselines.registry import why_unsupported
from ..evaluation import paper as sweeps
from ..evaluation.policy_map import policy_map
from ..evaluation.region import region as rate_region
from ..evaluation.scores import Comparison
from ..experiments.given import baselines_among
from ..experiments.jobs import baseline
from ..experiments.local_pool import usable_cores
from ..reports import exports, paper_plots, plots, style
from ..reports.policy_plot import policy_figure
from ..scenarios.lookup import training_part
from ..simulation.protocol import Protocol
from . import arguments
from .execution import execute

_PRINT_DPI = 300


def paper(args: Namespace) -> None:
    protocol = Protocol(sweeps.MARKER_REPLICAS, args.slots, 0, args.seed)
    out = new_folder(args.out or arguments.default_out("paper"))
    # The compiled loops and NumPy's let other threads run.
    threads = ThreadPoolExecutor(usable_cores())
    try:
        for name, compute, draw in (
            ("sum_rate_vs_snr", partial(sweeps.snr_sweep, protocol), paper_plots.snr_figure),
            ("sum_rate_vs_buffer", partial(sweeps.buffer_sweep, args.seed), paper_plots.buffer_figure),
            ("open_questions", partial(sweeps.open_questions), paper_plots.open_questions_figure),
        ):
            print(f"Computing {name} ...", flush=True)
            with threadpool_limits(1):
                table = compute(threads)
            write_file(out / f"{name}.csv", exports.as_csv(table))
            for kind in ("png", "pdf"):
                write_file(out / f"{name}.{kind}", style.image(draw(table), kind, _PRINT_DPI))
    finally:
        threads.shutdown(cancel_futures=True)
    print(f"Figures are in {out}")


def policy(args: Namespace) -> None:
    brought, chosen = arguments.agents_and_scenarios(args)
    title, scenario = arguments.only(chosen)
    out = _new_image(args.out or arguments.default_out("policy", ".png"))
    names = list(baselines_among(args.agents + args.agent))
    if not names:
        names = [name for name in ("kkt", "kkt-aware", "optimal") if not why_unsupported(name, scenario)]
        if args.regret:
            names = [] if brought else ["kkt", "kkt-aware", "drift"]
    agents: dict[str, object] = {name: baseline(name, scenario) for name in names}
    for name, agent in brought.items():
        agent.check(name, [scenario])
    try:
        agents |= {name: agent.build(scenario) for name, agent in brought.items()}
        regions = policy_map(training_part(scenario), agents, args.levels, args.capacities, args.regret)
    except InputError:
        raise
    except Exception as error:  # from a user's own factory or predict
        raise InputError(f"an agent among {', '.join(agents | brought)} failed: {error!r}") from error
    write_file(out, style.image(policy_figure(title, regions), out.suffix[1:].lower()))
    print(f"The figure is {out}")


def delay(args: Namespace) -> int:
    return _around_optimal(args, "delay", lambda scenario, comparison: plots.delay_figure([comparison]))


def region(args: Namespace) -> int:
    def draw(scenario: Scenario, comparison: Comparison) -> style.Figure:
        with threadpool_limits(1):
            return plots.region_figure(comparison, rate_region(scenario, comparison.protocol))

    return _around_optimal(args, "region", draw)


def _around_optimal(args: Namespace, kind: str, draw: Callable[[Scenario, Comparison], style.Figure]) -> int:
    """Score the agents, and draw them beside a curve of `optimal`."""
    brought, chosen = arguments.agents_and_scenarios(args)
    _, scenario = arguments.only(chosen)
    if reason := why_unsupported("optimal", scenario):
        raise InputError(f"the curve is that of optimal, which does not apply: {reason}")
    out = _new_image(args.out or arguments.default_out(kind, ".png"))
    experiment = arguments.experiment(args, chosen, given=brought, frontiers=kind == "delay")
    results = execute(experiment, args, None).results
    if results.comparisons:
        write_file(out, style.image(draw(scenario, results.comparisons[0]), out.suffix[1:].lower(), 200))
        print(results, f"The figure is {out}", sep="\n")
    return 1 if results.failures else 0


def _new_image(path: Path) -> Path:
    checks.one_of("image type", path.suffix.lower(), (".png", ".pdf", ".svg"))
    if path.exists():
        raise InputError(f"{path} already exists, and results are never overwritten; give a new --out")
    writable_folder(path.parent)
    return path
