"""The line of progress, on a clock that the tests move themselves."""

import io
import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from itertools import count

import joblib
import pytest

from fdrmodels import FDRModelsError, FDRModelsWarning, _progress, fdr_logit, fdr_ols, spss
from fdrmodels._errors import warn
from fdrmodels._progress import pulse, task
from fdrmodels.cli import main
from fdrmodels.inference.resampling import Runner
from tests.helpers import normal_data

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")


class Terminal(io.StringIO):
    def isatty(self):
        return True

    @property
    def line(self):
        """What is now to be seen on the last line."""
        seen = ""
        for text in self.getvalue().split("\n")[-1].split("\r"):
            seen = text + seen[len(text) :]
        return seen.strip()


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture(autouse=True)
def _switched_on(monkeypatch):
    monkeypatch.delenv("FDRMODELS_PROGRESS", raising=False)


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(_progress, "monotonic", clock)
    return clock


@pytest.fixture
def slow(monkeypatch):
    """Two minutes pass at every look at the clock."""
    monkeypatch.setattr(_progress, "monotonic", count(step=120).__next__)


@pytest.fixture
def open_terminal(monkeypatch):
    """A function to call in the test itself, as pytest replaces stderr after the fixtures."""

    def opened():
        monkeypatch.setattr(sys, "stderr", Terminal())
        return sys.stderr

    return opened


def test_a_terminal_gets_one_line_after_two_seconds_and_is_left_clean(clock, open_terminal):
    terminal = open_terminal()
    with task("Outer {0}"):
        clock.now = 1.9
        pulse("early")
        assert terminal.getvalue() == ""
        clock.now = 3
        pulse("late")
        assert terminal.line == "Outer {0} [00:03] late"
        with task("Counted", 10) as counted, task("Inner", 5) as inner:
            counted.advance(4)
            clock.now = 11
            inner.advance()
            assert terminal.line.startswith("Outer {0} > Counted:  40%|")
            assert terminal.line.endswith("| 4/10 [00:08<00:12]")
    assert terminal.line == "" and "\n" not in terminal.getvalue()


def test_a_log_gets_a_plain_line_once_a_minute(clock, capsys):
    with task("Work", 150) as work:
        for clock.now in range(1, 151):
            work.advance()
    assert capsys.readouterr().err == (
        "Work: 40% 60/150 [01:00<01:30]\nWork: 80% 120/150 [02:00<00:30]\n"
    )


def test_work_of_an_earlier_run_does_not_count_towards_the_speed(clock, capsys):
    with task("Study", 10, shown=True, done=7) as work:
        clock.now = 60
        work.advance()
    assert capsys.readouterr().err == ("Study: 70% 7/10 [00:00<?]\nStudy: 80% 8/10 [01:00<02:00]\n")


def test_a_hidden_task_hides_all_that_is_inside_it(slow, capsys):
    with task("Outer", shown=False), task("Inner", 2, shown=True) as work:
        work.advance()
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("value", ["0", "False", "off"])
def test_the_switch_outranks_the_argument(value, slow, capsys, monkeypatch):
    monkeypatch.setenv("FDRMODELS_PROGRESS", value)
    result = fdr_ols("y ~ .", normal_data(0, 60, 4, beta=(1,))).fit(progress=True)
    result.stability(3, progress=True)
    result.summary()
    assert capsys.readouterr().err == ""


def test_a_warning_or_an_error_starts_on_a_clean_line(open_terminal):
    terminal = open_terminal()
    with pytest.raises(KeyboardInterrupt), task("Work", shown=True):
        with pytest.warns(FDRModelsWarning):
            warn("Look.")
        assert terminal.line == ""
        with task("More", shown=True):
            assert "More" in terminal.line
            raise KeyboardInterrupt
    assert terminal.line == ""
    with task("Next", shown=True):
        assert terminal.line.startswith("Next")


@pytest.mark.parametrize("is_closed", [True, False])
def test_a_closed_or_absent_stderr_does_not_stop_the_work(is_closed, slow, monkeypatch):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(sys, "stderr", closed if is_closed else None)
    assert fdr_ols("y ~ .", normal_data(0, 60, 4, beta=(1,))).fit(progress=True).selected


def _own_task(_=None):
    with task("Own", shown=True):
        pulse()


def test_threads_keep_their_own_tasks_and_take_turns_on_the_screen(open_terminal):
    terminal = open_terminal()

    def in_another_thread():
        thread = threading.Thread(target=_own_task)
        thread.start()
        thread.join()

    with task("First", shown=True):
        in_another_thread()
    assert "Own" not in terminal.getvalue()
    with task("First", shown=False):
        in_another_thread()
    assert "Own" in terminal.getvalue()


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_the_workers_of_resampling_are_silent(backend, capfd):
    with joblib.parallel_config(backend):
        Runner.of(0, n_jobs=2, progress=True).repeat(_own_task, 4, "Resamples")
    err = capfd.readouterr().err
    assert err.startswith("Resamples: 0% 0/4") and "Own" not in err


def test_the_users_own_worker_processes_are_silent(capfd):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(_own_task).result()
    assert capfd.readouterr().err == ""


DATA = normal_data(0, 80, 5, beta=(1, 1))
BINARY = DATA.assign(y=DATA["y"] > DATA["y"].median())
GAPS = DATA.copy()
GAPS.iloc[:8, 1] = float("nan")


def _fit(*arguments, **options):
    return fdr_ols("y ~ .", DATA, progress=False).fit(*arguments, **options)


def _result():
    return _fit(progress=False)


WITH_THE_ARGUMENT = {
    "Selecting [": _fit,
    "terms in the model: 5": lambda **shown: _fit("backward", **shown),
    "Selecting > Subsets: 100%": lambda **shown: _fit("bic", direction="exhaustive", **shown),
    "lasso penalty 2 of": lambda **shown: _fit("pseudo_fsr", n_resamples=2, **shown),
    "columns in the model: 1": lambda **shown: _fit("knockoff", **shown),
    "Preparing the data > Imputing: 100% 2/2": lambda **shown: fdr_ols(
        "y ~ .", GAPS, missing="impute", n_imputations=2, **shown
    ),
    "Stability > Bootstrap: 100% 3/3": lambda **shown: _result().stability(3, **shown),
    "Validating > Bootstrap: 100% 3/3": lambda **shown: _result().validate(3, **shown),
    "Calibrating > Simulation: 100% 3/3": lambda **shown: _result().calibrate(3, **shown),
    "Comparing > Cross-validation": lambda **shown: fdr_ols("y ~ .", DATA, progress=False).compare(
        ["bic"], repeats=1, **shown
    ),
}


@pytest.mark.parametrize("words", WITH_THE_ARGUMENT)
def test_slow_work_shows_its_progress_unless_told_not_to(words, slow, capsys):
    WITH_THE_ARGUMENT[words](progress=False)
    assert capsys.readouterr() == ("", "")
    WITH_THE_ARGUMENT[words]()
    out, err = capsys.readouterr()
    assert words in err and out == ""


def test_summaries_profiles_reports_and_syntax_show_their_progress(slow, capsys, tmp_path):
    result = fdr_logit("y ~ .", BINARY, firth=True).fit("enter")
    result.summary()
    assert "Summarising > Firth's profiles: 100% 6/6" in capsys.readouterr().err

    name = DATA.columns.drop("y")[0]
    results = spss.run(f"REGRESSION /DEPENDENT y /METHOD=STEPWISE {name}.\n" * 2, DATA)
    assert "Running the syntax > Line 2 [" in capsys.readouterr().err
    spss.report(results, tmp_path / "r.md", sections=["coefficients"])
    assert "Writing the report > Models: 50% 1/2" in capsys.readouterr().err


@pytest.mark.parametrize("scheduler", ["sync", "threads"])
def test_a_dask_pass_is_counted_and_the_users_callbacks_still_run(scheduler, slow, capsys):
    dask = pytest.importorskip("dask")
    frame = pytest.importorskip("dask.dataframe").from_pandas(DATA, npartitions=3)
    model = fdr_ols("y ~ .", frame, progress=False)
    assert capsys.readouterr().err == ""
    heard = []
    with dask.config.set(scheduler=scheduler), dask.callbacks.Callback(start=heard.append):
        model.fit()
    assert heard and "Selecting > Pass over the data: 100%" in capsys.readouterr().err


def test_the_command_lines_flag_covers_the_summary_and_the_report(slow, capsys, tmp_path):
    DATA.to_csv(tmp_path / "d.csv", index=False)
    command = ["fit", str(tmp_path / "d.csv"), "y ~ .", "--report", str(tmp_path / "r.md")]
    command += ["--sections", "coefficients"]
    assert main(command) == 0
    err = capsys.readouterr().err
    assert "d.csv > Summarising" in err and "d.csv > Writing the report" in err
    assert main([*command, "--no-progress"]) == 0
    assert "d.csv" not in capsys.readouterr().err


def test_the_argument_is_checked_and_changes_no_output():
    with pytest.raises(FDRModelsError, match="progress"):
        fdr_ols("y ~ .", DATA, progress="no")
    with pytest.raises(FDRModelsError, match="progress"):
        _fit(progress="no")
    assert str(_fit(progress=False).summary()) == str(_fit().summary())


def test_quick_work_prints_nothing_and_does_not_import_tqdm():
    code = (
        "import sys, fdrmodels, fdrmodels.datasets\n"
        "fdrmodels._progress.monotonic = lambda: 0\n"
        "result = fdrmodels.fdr_ols('y ~ .', fdrmodels.datasets.load_diabetes()).fit()\n"
        "result.summary(), result.stability(2)\n"
        "print('tqdm' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr) == ("False", "")
