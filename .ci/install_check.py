"""Installs the committed code three ways, outside the checkout, and runs it as a user would."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]


def run(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    run("git", "clone", "--quiet", ROOT, "clone", cwd=folder)
    run(sys.executable, "-m", "build", "--outdir", "dist", "clone", cwd=folder)
    sources = {
        "wheel": next(folder.glob("dist/*.whl")),
        "sdist": next(folder.glob("dist/*.tar.gz")),
        "git": f"git+{(folder / 'clone').as_uri()}",
    }
    for kind, source in sources.items():
        run(sys.executable, "-m", "venv", kind, cwd=folder)
        python = folder / kind / "bin" / "python"
        run(python, "-m", "pip", "install", "--quiet", source, cwd=folder)
        assert "7 of 64 candidates" in run(python.with_name("fdrmodels"), "demo", cwd=folder)
        # The report and the page need the files that ship beside the code.
        extra = "result.report('a.html')\n"
        extra += "fdr_ols(formula, data).fit('pseudo_fsr').interactive('b.html')"
        assert "8 of 73 candidates" in run(python, "-c", EXAMPLE + extra, cwd=folder)
        print(f"{kind}: the demo and the README's first example run")
