import subprocess
import sys

from helpers import ROOT

NOTEBOOK = ROOT / "docs" / "tutorial.ipynb"


def test_the_tutorial_runs_in_a_kernel_and_shows_tables(tmp_path):
    import nbformat  # here, so that only the worker that runs this loads them
    from nbclient import NotebookClient

    notebook = NotebookClient(
        nbformat.read(NOTEBOOK, 4), resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    tables = [
        output["data"]["text/html"] for output in outputs if "text/html" in output.get("data", {})
    ]
    assert len(tables) == 9
    assert all("<table" in table for table in tables)
    assert "MPEC, solver alone" in tables[1]
    assert [output["text"] for output in outputs if output.get("name") == "stderr"] == []


def test_workers_start_from_a_script_with_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import hotopt\n"
        "print(len(hotopt.compare(hotopt.load('basic'), jobs=2, starts=1).designs))\n"
    )
    assert subprocess.check_output([sys.executable, script], text=True, timeout=300) == "12\n"
