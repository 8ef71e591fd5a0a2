import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from helpers import ROOT, run_python

import mne_icaplus

PACKAGE = ROOT / "mne_icaplus"
# Each may import only from those before it.
LAYERS = """
    _version _base solvers metrics plugin recording faults artifacts cleaning decoding datasets
    reproducibility viz files report study review pipeline cli
""".split()


def imports_of(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{each.name}" for each in node.names)


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_point_one_way(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    found = [name.split(".") for path in paths for name in imports_of(path)]
    assert {parts[1] for parts in found if parts[0] == "mne_icaplus"} <= set(
        LAYERS[: LAYERS.index(layer) + 1]
    )
    from_mne = [parts for parts in found if parts[0] == "mne"]
    assert not (from_mne and layer in ("_base", "solvers", "metrics"))
    assert layer == "plugin" or not any(
        p.startswith("_") for parts in from_mne for p in parts
    )


def test_every_part_has_its_place_in_the_order():
    parts = [*PACKAGE.glob("*.py"), *(p.parent for p in PACKAGE.glob("*/__init__.py"))]
    assert {part.stem for part in parts} - {"__init__", "__main__"} <= set(LAYERS)


def test_no_files_import_each_other_in_a_circle():
    def name_of(path):
        parts = path.relative_to(ROOT).with_suffix("").parts
        return ".".join(parts).removesuffix(".__init__")

    files = {name_of(path): path for path in PACKAGE.rglob("*.py")}
    needs = {
        module: {
            name if name in files else name.rpartition(".")[0]
            for name in imports_of(path)
        }
        for module, path in files.items()
    }
    assert "mne_icaplus.study._jobs" in needs["mne_icaplus.study._study"]
    TopologicalSorter(needs).prepare()  # raises, and names the circle


def test_parts_take_only_what_an_init_offers():
    def part(names):
        is_class = names[0] == "artifacts" and len(names) > 2 and names[1][0] != "_"
        return tuple(names[: 2 if is_class else 1])

    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts
        for name in imports_of(path):
            package, *names = name.split(".")
            if package == "mne_icaplus" and part(names) != part(own):
                # A class may use the files of artifacts/, but not another class's.
                is_shared = own[0] == "artifacts" and part(names) == ("artifacts",)
                assert is_shared or len(names) <= len(part(names)) + 1, (path, name)


def test_import_is_light():
    run_python("""
import sys
from mne.preprocessing import ICA
before = set(sys.modules)
import mne_icaplus
heavy = {"matplotlib", "pooch", "joblib", "sklearn", "scipy.stats", "scipy.signal"}
assert not heavy & (set(sys.modules) - before)
from mne_icaplus import *
assert "matplotlib.pyplot" not in sys.modules
""")


def test_public_names_are_documented():
    reference = (ROOT / "docs" / "api.rst").read_text().split()
    for module in (
        mne_icaplus,
        mne_icaplus.datasets,
        mne_icaplus.metrics,
        mne_icaplus.viz,
    ):
        for name in set(module.__all__) - {"ICA", "__version__"}:
            if callable(getattr(module, name)):
                assert name in reference
                assert getattr(module, name).__doc__


def test_the_docs_list_every_method_and_threshold():
    text = (ROOT / "docs" / "methods.md").read_text("utf-8")
    assert [name for name in mne_icaplus.METHODS if f"`{name}`" not in text] == []
    text = (ROOT / "docs" / "detection.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)`[ *]+\| ([\d.]+) \|", text, re.MULTILINE)
    assert {name: float(default) for name, default in rows} == {
        **mne_icaplus.THRESHOLDS,
        **mne_icaplus.FAULT_THRESHOLDS,
    }


@pytest.mark.usefixtures("no_report")
@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", "Heartbeat"),
        ("docs/getting_started.md", "<Cleaning"),
        ("docs/results.md", "P3"),
        ("docs/study.md", "2 cleaned"),
        ("docs/settings.md", ""),
        ("docs/from_mne.md", "converged"),
    ],
)
def test_the_examples_in_the_docs_run(page, printed, tmp_path, monkeypatch, capsys):
    # A block that cannot run here has an HTML comment on the line before it.
    text = (ROOT / page).read_text("utf-8")
    blocks = re.findall(r"(?<!-->\n)```python\n(.*?)```", text, re.DOTALL)
    assert blocks
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks), page, "exec"), {})
    assert printed in capsys.readouterr().out
