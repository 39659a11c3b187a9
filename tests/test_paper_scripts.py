"""The scripts of the papers' experiments run on gallery models, and print sensible errors."""

import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.mark.parametrize(
    ("paper", "best"), [("lanczos", 1e-5), ("tangential", 1e-6), ("arnoldi", 0.1)]
)
def test_script(paper, best, monkeypatch, tmp_path, capsys):
    script, plot = EXAMPLES / f"paper_{paper}.py", tmp_path / "errors.png"
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr("sys.argv", [str(script), "--quick", "--plot", str(plot)])
    runpy.run_path(str(script), run_name="__main__")
    errors = [float(text) for text in re.findall(r"\d\.\de[-+]\d+", capsys.readouterr().out)]
    assert len(errors) >= 9
    assert min(errors) < best
    assert plot.stat().st_size > 0
