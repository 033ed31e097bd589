import nbformat
import pytest
from builders import ROOT
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

# What each notebook's text says of its results.
CLAIMS = {
    "volume": "assert abs(fields.VRADH - scene.VRADH).median() < 1",
    "archive": "assert area.size == 6 and (area.diff('time') > 0).all()",
    "rainfall": """
assert odd.raw_file == "volume-3.npz" and (odd.azimuth, odd.range) == (240, 20_500)
assert abs(total.sel(azimuth=240).idxmax() - 20_500) < 1
assert abs(profile.mean("time").idxmax().compute() * np.sin(np.radians(12)) - 2800) < 300
""",
    "sar-study": """
classic, joint = (study.correlation.sel(snr_db=0, waveform_similarity=s) for s in (0, 10))
assert joint > 1.3 * classic and study.papr_db.max() < 0.01
""",
}


@pytest.mark.parametrize("name", CLAIMS)
def test_the_notebook_draws_and_finds_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples" / f"{name}.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "store it without outputs"
    # The archive is read before the last cell deletes it.
    place = len(notebook.cells) - (notebook.cells[-1].source == "scratch.cleanup()")
    notebook.cells.insert(place, nbformat.v4.new_code_cell(CLAIMS[name]))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
