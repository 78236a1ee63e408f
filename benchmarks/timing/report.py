"""Prints each measurement as it comes, and at the end whatever needs attention."""

from timing.steps import Step
from timing.turns import LIMIT, Reading, difference_in_terms, is_larger, is_slower

NAME_WIDTH = 60
VALUE_WIDTH = 13


class Report:
    """The output of a run. `versions` names the checkout, and then any earlier commit."""

    def __init__(self, versions: list[str]) -> None:
        self.versions = versions
        self.flagged: list[str] = []
        self.failed: list[str] = []
        self.not_compared: list[str] = []
        self.other_terms: list[str] = []
        self._case = ""
        self._values: list[dict[str, float]] = []  # the case's values by name, for each version

    def begin(self, case: str, title: str) -> None:
        """Print a case's heading."""
        self._case = case
        self._values = [{} for _ in self.versions]
        print(f"\n{case}: {title}")
        if len(self.versions) > 1:
            _print_row("", [*self.versions, "ratio"])

    def add_ours(self, step: Step, readings: list[Reading]) -> None:
        """Print the times or the memory of a step, from a reading for each version."""
        for values, reading in zip(self._values, readings):
            values.update(zip(step.names, reading.values))
        for name in step.names:
            self._print_values(name, step.kind)
        for version, reading in enumerate(readings):
            if reading.error:
                self.add_failure(version, step.names[0], reading.error)
            for note in reading.notes:
                print(f"    {self.versions[version]}: {note}")
        difference = len(readings) > 1 and difference_in_terms(*readings)
        if difference:
            print(f"    DIFFERENT TERMS: {difference}")
            self.other_terms.append(f"{self._case}: {step.names[0]}: {difference}")

    def add_peer(self, step: Step, reading: Reading) -> None:
        """Print another program's time, and its ratio to the checkout's."""
        (name,), (beside,) = step.names, step.earlier
        if reading.error:
            self.add_failure(0, name, reading.error)
        for note in reading.notes:
            print(f"  {note}")
        if not reading.values:
            return
        (seconds,) = reading.values
        self._values[0][name] = seconds
        ours = self._values[0].get(beside)
        remark = f"{seconds / ours:,.2f} times our time ({beside})" if ours else ""
        _print_row(name, [_with_unit(seconds, "time")], remark)

    def add_ratio(self, step: Step) -> None:
        """Print the ratio of two earlier values, in each version that has both."""
        above, below = step.earlier
        cells = []
        for values in self._values:
            known = above in values and below in values
            cells.append(f"{values[above] / values[below]:,.2f} x" if known else "")
        if any(cells):
            _print_row(step.names[0], cells)

    def add_failure(self, version: int, name: str, error: str) -> None:
        """Print that a version, given by its place, cannot run the call of that name."""
        print(f'    {self.versions[version]} cannot run "{name}": {error}')
        listed = self.failed if version == 0 else self.not_compared
        listed.append(f"{self._case}: {name}: {error}")

    def finish(self) -> int:
        """Print the closing lists. Return the exit status: 1 if anything is flagged or failed."""
        lists = {
            f"Not compared, because {self.versions[-1]} cannot run them": self.not_compared,
            "The two versions select different terms": self.other_terms,
            "Failed in the checkout": self.failed,
            f"Flagged, with a ratio over {LIMIT}": self.flagged,
        }
        for heading, lines in lists.items():
            if lines:
                print(f"\n{heading}:", *lines, sep="\n  ")
        if len(self.versions) > 1 and not self.flagged:
            print("\nNothing is flagged.")
        return 1 if self.flagged or self.failed else 0

    def _print_values(self, name: str, kind: str) -> None:
        """Print each version's value of that name. If there are two, add the ratio and any flag."""
        values = [own.get(name) for own in self._values]
        cells = [_with_unit(value, kind) for value in values]
        if len(values) == 1 or None in values:
            return _print_row(name, cells)
        now, before = values
        flag = ""
        if kind == "time" and is_slower(now, before):
            flag = "SLOWER"
        if kind == "memory" and is_larger(now, before):
            flag = "LARGER"
        _print_row(name, [*cells, f"{now / before:.2f}"], flag)
        if flag:
            figures = f"{cells[0]} against {cells[1]}, {now / before:.2f} times"
            self.flagged.append(f"{self._case}: {name}: {figures}")


def _with_unit(value: float | None, kind: str) -> str:
    if value is None:
        return "-"
    return f"{value:,.1f} MB" if kind == "memory" else f"{value:.4f} s"


def _print_row(name: str, cells: list[str], remark: str = "") -> None:
    columns = "".join(cell.rjust(VALUE_WIDTH) for cell in cells)
    print(f"  {name:<{NAME_WIDTH}}{columns}   {remark}".rstrip())
