"""The design's own tests: no circle of imports, and kinds of asset that stay in their modules."""

import grimp
import pytest

from tests.support.sites import ROOT

PACKAGES = ("api", "chasectl", "controller", "drivers", "migrations")


def test_no_files_import_each_other_in_a_circle():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = [(module, other) for module in graph.modules for other in graph.find_modules_directly_imported_by(module)]
    assert len(imports) > 1000
    assert [pair for pair in imports if graph.find_shortest_chain(*reversed(pair))] == []


@pytest.mark.parametrize(("kind", "most_files"), [("heater", 30), ("chiller", 12)])
def test_a_kind_of_asset_is_named_in_few_files(kind, most_files):
    files = [path for name in PACKAGES for path in (ROOT / name).rglob("*.*") if "__pycache__" not in path.parts]
    naming = [path.relative_to(ROOT) for path in files if kind in path.read_text(errors="ignore").lower()]
    assert 0 < len(naming) <= most_files, naming
