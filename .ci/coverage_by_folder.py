"""Prints the share of statements that the tests ran in each folder, from coverage's JSON report."""

import json
import sys
from collections import Counter
from pathlib import Path

report = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
statements, covered = Counter(), Counter()
for name, measured in report["files"].items():
    parts = Path(name).parts
    folder = f"`{parts[1]}/`" if len(parts) > 2 else "The files at the top"
    for key in (folder, "All"):
        statements[key] += measured["summary"]["num_statements"]
        covered[key] += measured["summary"]["covered_lines"]

print("| Folder | Statements | Run by the tests |")
print("|---|---|---|")
for key in [*sorted(statements.keys() - {"All"}, key=str.lower), "All"]:
    print(f"| {key} | {statements[key]:,} | {covered[key] / statements[key]:.1%} |")
