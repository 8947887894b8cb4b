"""Imports point down, and the layers that decide do no I/O."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BELOW = {"kernels": set(), "fieldio": set(), "edge.model": {"kernels"}}
BELOW["edge.identification"] = BELOW["edge.tuning"] = {"edge.model", "kernels"}
BELOW["edge.supervision"] = {"edge.identification", "edge.tuning", "edge.model", "kernels"}
BELOW["edge.service"] = {"edge.supervision", "fieldio", *BELOW["edge.supervision"]}
BELOW["edge.simulation"] = {"edge.service", *BELOW["edge.service"]}
BELOW["edge.cli"] = {"edge.simulation", *BELOW["edge.simulation"]}
ORACLES = {"scipy", "control", "padasip", "pysib", "sippy_unipi", "tests"}
OUTSIDE_WORLD = {"time", "datetime", "socket", "os", "pathlib", "sqlite3", "threading", "random", "logging", "serial"}
PURE = {"edge.model", "edge.identification", "edge.tuning", "edge.supervision"}


def layer_of(module):
    return next((layer for layer in BELOW if f"{module}.".startswith(f"{layer}.")), None)


def imported(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file}: a relative import hides the layer"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", BELOW)
def test_imports_point_down(layer):
    place = ROOT / ("io/fieldio" if layer == "fieldio" else layer.replace(".", "/"))
    files = [*place.rglob("*.py"), *place.parent.glob(f"{place.name}.py")]
    assert files
    for file in files:
        for module in imported(file):
            top = module.partition(".")[0]
            if top in ("edge", "kernels", "fieldio"):
                assert layer_of(module) in {layer, *BELOW[layer]}, f"{file} imports {module}"
            assert top not in ORACLES, f"{file} imports {module}"
            assert layer not in PURE or top not in OUTSIDE_WORLD, f"{file} imports {module}"
