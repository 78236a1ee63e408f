"""Times fdrmodels beside its peers, or beside an earlier commit, and prints the ratios.

    python benchmarks/run.py [CASE ...] [--against COMMIT [--peers]] [--leukemia FILE] [--shrink N]

Our times run from the DataFrame and the formula to `params`, and to the printed summary. The
peers get their design matrix ready made, and R's times leave out starting R and loading the data.
The cases are in timing/. The exit status is 1 if a call is flagged, or fails in the checkout.
"""

import argparse
import compileall
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from timing import beyond_linear, large, linear
from timing.own_code import WrongCode
from timing.report import Report
from timing.steps import Settings
from timing.turns import take_turns
from timing.worker import Case, Worker

CHECKOUT = Path(__file__).resolve().parents[1]
CASES = {case.__name__: case for case in [*linear.CASES, *beyond_linear.CASES, *large.CASES]}
OTHER_NAMES = {"likelihood": "recommended", "robust": "recommended"}


def read_arguments() -> argparse.Namespace:
    """Return the command line's arguments, with `cases` as the names of all that are to run."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    add("--against", metavar="COMMIT", help="time this commit too, and flag what is slower now")
    add("--peers", action="store_true", help="with --against, also time the other programs")
    add("--leukemia", metavar="FILE", type=Path, help="CSV with the genes, aml and train")
    add("--shrink", metavar="N", type=int, default=1, help="try the cases on 1/N of their data")
    arguments = parser.parse_args()
    named = {OTHER_NAMES.get(name, name) for name in arguments.cases}
    if named - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(named - set(CASES)))}")
    if arguments.shrink < 1:
        parser.error("--shrink must be 1 or more")
    if arguments.leukemia and not arguments.leukemia.is_file():
        parser.error(f"no such file: {arguments.leukemia}")
    arguments.cases = [name for name in CASES if name in named or not named]
    return arguments


def unpack(commit: str, folder: Path) -> str:
    """Put a commit's fdrmodels/ in a folder, and return the commit's short hash."""

    def git(*arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(["git", *arguments], cwd=CHECKOUT, capture_output=True, text=True)

    found = git("rev-parse", "--verify", "--short", "--end-of-options", f"{commit}^{{commit}}")
    if found.returncode:
        sys.exit(
            f"--against: {commit!r} is not a commit in {CHECKOUT}. Give a hash, tag or branch "
            "from `git log`. A shallow clone needs `git fetch --unshallow` first."
        )
    short_hash, archive = found.stdout.strip(), folder / "code.zip"
    packed = git("archive", f"--output={archive}", short_hash, "fdrmodels")
    if packed.returncode:
        sys.exit(f"--against: cannot take fdrmodels/ from {commit}: {packed.stderr.strip()}")
    shutil.unpack_archive(archive, folder)
    return short_hash


def run_case(
    case: Case, folders: list[Path], settings: Settings, peers: bool, report: Report
) -> None:
    """Take the versions in `folders`, the checkout first, through a case's steps together."""
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        workers = [
            stack.enter_context(closing(Worker(folder, scratch, case, settings)))
            for folder in folders
        ]
        checkout = workers[0]
        while True:
            step = checkout.next_step()
            if step is None:
                break
            for earlier in workers[1:]:
                theirs = earlier.next_step()
                assert earlier.error or theirs == step, "the versions are at different steps"
            if step.kind == "time":
                report.add_ours(step, take_turns([worker.measure for worker in workers]))
            elif step.kind == "memory":
                report.add_ours(step, [worker.measure() for worker in workers])
            elif step.kind == "ratio":
                report.add_ratio(step)
            elif peers:
                report.add_peer(step, checkout.measure())
        if checkout.error:
            report.add_failure(0, "the rest of the case", checkout.error)


def main() -> int:
    """Run the cases that the command line names, and return the exit status."""
    arguments = read_arguments()
    sys.stdout.reconfigure(line_buffering=True)
    settings = Settings(arguments.leukemia and arguments.leukemia.resolve(), arguments.shrink)
    comparing = arguments.against is not None
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as temporary:
        versions, folders = ["checkout"], [CHECKOUT]
        if comparing:
            folders.append(Path(temporary).resolve())
            versions.append(unpack(arguments.against, folders[1]))
        for folder in folders:
            compileall.compile_dir(folder / "fdrmodels", quiet=1)  # as an install does

        print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
        if settings.shrink > 1:
            print(f"The data are up to {settings.shrink} times smaller than the names below say.")
        report = Report(versions)
        for name in arguments.cases:
            if name == "leukemia" and settings.leukemia is None:
                print("\nleukemia: skipped; give the Golub data's path with --leukemia")
                continue
            report.begin(name, CASES[name].__doc__)
            run_case(CASES[name], folders, settings, arguments.peers or not comparing, report)
    print(f"\nThe run took {(time.perf_counter() - start) / 60:.1f} minutes.")
    return report.finish()


if __name__ == "__main__":
    try:
        sys.exit(main())
    except WrongCode as error:
        sys.exit(f"The run is stopped, because {error}.")
