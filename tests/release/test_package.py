"""The demo from a fresh install outside the checkout. The git URL installs the last commit."""

import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

ROOT, UV = Path(__file__).parents[2], Path(sys.executable).parent / "uv"
pytestmark = pytest.mark.release


@pytest.mark.parametrize(("source", "shop", "basis"), [("wheel", "real", "prior"), ("git", "simulated", "experiment")])
def test_the_demo_runs_from_an_installed_package(tmp_path, source, shop, basis):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(UV, "build", "--quiet", "--wheel", "--out-dir", "dist", ROOT)
        (package,) = tmp_path.glob("dist/*.whl")
    run(sys.executable, "-m", "venv", "env")
    pins = "--constraint", ROOT / "requirements.txt"
    run(UV, "pip", "install", "--quiet", "--compile-bytecode", "--python", "env/bin/python", *pins, package)
    printed = run(tmp_path / "env/bin/bundling", "demo", "--shop", shop, "--dir", "shop")
    with duckdb.connect(tmp_path / "shop/warehouse.duckdb", read_only=True) as database:
        bundles = database.sql("SELECT * FROM ranked_bundles").df()
    assert f"holds {len(bundles):,} bundles" in printed and set(bundles.basis) == {basis}
    if shop == "real":
        pasta = bundles.query("aisle == 'Dry Noodles/Pasta' and rank <= 5")
        assert pasta.addon_name.str.contains("Pasta Sauce").any()
        assert bundles.addon_name.str.contains("Bananas").mean() < 0.01
        assert not bundles.aisle.str.contains("Fuel|Coupon").any()
