"""The import rules of CONTRIBUTING.md."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from helpers import ROOT

# A part may import only those before it.
LAYERS = {
    "twr_gym": "checks compiler channels trace_files link_settings actions links interface model "
    "scenario system registry env vector",
    "twr_agents": "_cancel _files _progress _text migrations families scenarios scoring solver learning "
    "baselines evaluation family relay theory reports results experiments cli __main__",
}
ORDER = [f"{package}.{part}" for package, parts in LAYERS.items() for part in parts.split()]
FILES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]): path
    for package, folder in (("twr_gym", "twr_gym"), ("twr_agents", "agents"))
    for path in (ROOT / folder).rglob("*.py")
}


def tree_of(module):
    """Without what only a type checker reads."""
    tree = ast.parse(FILES[module].read_text(encoding="utf-8"))
    tree.body = [node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING")]
    return tree


def imports(module):
    """The full name of everything that a module imports, inside functions too."""
    for node in ast.walk(tree_of(module)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{source}.{alias.name}" for alias in node.names)


def layer(name):
    return ".".join(name.split(".")[:2])


def test_imports_go_one_way():
    for module in FILES:
        if not module.endswith(("twr_gym.__init__", "twr_agents.__init__")):
            later = ORDER[ORDER.index(layer(module)) + 1 :]
            assert not [name for name in imports(module) if layer(name) in later], module


def test_no_circle_among_modules():
    needs = {module: set() for module in FILES}
    for module in FILES:
        for name in imports(module):
            home = next((each for each in (name, name.rpartition(".")[0]) if each in FILES), None)
            needs[module] |= {home} - {None}
    assert len(list(TopologicalSorter(needs).static_order())) == len(FILES)


def test_a_package_only_exports():
    for module, path in FILES.items():
        if module.endswith(".__init__"):
            tree = ast.parse(path.read_text(encoding="utf-8"))
            assert not [node for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)], (
                module
            )


def test_the_agents_use_nothing_private_of_the_env():
    for module in FILES:
        if module.startswith("twr_agents"):
            assert not [name for name in imports(module) if name.startswith("twr_gym") and "._" in name], (
                module
            )


def test_heavy_libraries_stay_in_their_place():
    homes = {
        "numba": ("twr_gym.compiler",),
        "torch": ("twr_agents.learning",),
        "stable_baselines3": ("twr_agents.learning", "twr_agents.relay.recipe"),
        "pandas": ("twr_gym.trace_files",),
        "matplotlib": ("twr_agents.reports",),
    }
    for module in FILES:
        for name in imports(module):
            assert module.startswith(homes.get(name.partition(".")[0], "")), f"{module} imports {name}"


def test_only_the_channels_ask_for_a_channels_class():
    for module, path in FILES.items():
        if not module.startswith("twr_gym.channels"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "cast"):
                    assert not re.search("Fading|Channel|Hidden", ast.unparse(node)), module


OF_ONE_MODEL = (
    r"\b(Scenario|SystemModel|TwoWayRelay\w*Env|System\w*Env|OfRelay|OfSystem|SystemSpace|Relays|Systems|FadeSource"
    r"|SystemFades|RelayPlayer|SystemPlayer|RelayProblem|RelayFamily|Features|Scaling|OptimalAgent|SolvedAgent)\b"
)


def asks_for_a_class(node):
    text = ast.unparse(node) if isinstance(node, ast.Call | ast.Compare | ast.MatchClass) else ""
    if isinstance(node, ast.MatchClass) or re.match(
        r"(isinstance|issubclass|cast)\(|type\(.*\) (is|==|in)", text
    ):
        return bool(re.search(OF_ONE_MODEL, text))
    return bool(re.match(r"'(system|scenario)' (not )?in |.*\.(noun|keyword|env_id) [!=]= ", text))


def test_only_the_look_up_the_loaders_and_the_checks_of_arguments_ask_for_a_models_class():
    asking = {
        f"{module.partition('.')[2]}.{function.name}"
        for module in FILES
        for function in ast.walk(tree_of(module))
        if isinstance(function, ast.FunctionDef) and function.name != "__eq__"
        if any(map(asks_for_a_class, ast.walk(function)))
    }
    loaders = {"migrations.with_defaults", "learning.sb3.adapter._on_raw", "cli.arguments.homes"}
    checks = {
        "env.system.checked_system",
        "env.settings.check_change",
        "scenario.is_built_in",
        "scenarios.lookup.as_scenario",
        "experiments.factory.load_system",
        "relay.recipe.envs.__init__",
        "relay.inputs.features.under",
        "relay.inputs.features.why_unsupported",
    }
    assert asking == {"families.family_of"} | loaders | checks


def test_the_shared_code_knows_nothing_of_the_relays_rules():
    shared = "scenarios scoring solver learning baselines evaluation family"
    for module in FILES:
        if layer(module) in [f"twr_agents.{part}" for part in shared.split()]:
            assert not [name for name in imports(module) if name.startswith("twr_gym.model.")], module
