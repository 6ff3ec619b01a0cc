"""Interrupts, progress, the compile cache and the public surface."""

import inspect
import os
import re
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest
import threadpoolctl
from helpers import model

import meboost_sm as meboost
from meboost_sm._boosting import boosters, path
from meboost_sm._lasso import solvers
from meboost_sm._selection import search
from meboost_sm._utilities import ignoring, kernel, parallel


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_after_the_kernel_calls_in_flight(monkeypatch, n_jobs):
    data = meboost.datasets.simulate_scenario(n=300, p=200).data
    calls, advance = [], boosters.GramBooster.advance
    heard, threads = threading.Event(), threading.active_count()
    was_heard = []

    def interrupt(*_):
        heard.set()
        raise KeyboardInterrupt

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 20:
            # A signal to this thread does not wake the main one, which must look for it.
            signal.raise_signal(signal.SIGINT)
        if len(calls) >= 20:
            was_heard.append(heard.wait(10))
            threading.Event().wait(0.05)
        return advance(*arguments)

    monkeypatch.setattr(search, "_CELLS_FOR_THREADS", 0)
    monkeypatch.setattr(path, "_WORK_PER_CALL", 1)
    monkeypatch.setattr(boosters.GramBooster, "advance", counted)
    blas = threadpoolctl.threadpool_info()
    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            model(data, delta=0.75).fit(tau=1, n_jobs=n_jobs, progress=False)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert all(was_heard)
    assert len(calls) < 40  # of some 750 in the whole fit
    assert threading.active_count() <= threads + 1  # tqdm keeps a monitor
    assert threadpoolctl.threadpool_info() == blas


def test_progress(data, capsys):
    model(data).fit(progress=False)
    assert "Cross-validating" not in capsys.readouterr().err
    model(data).fit(progress=True)
    assert "Cross-validating" in capsys.readouterr().err


@pytest.mark.parametrize("on_terminal", [False, True])
def test_by_default_only_a_terminal_gets_a_bar(data, capsys, monkeypatch, on_terminal):
    monkeypatch.setattr(parallel, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
    model(data).fit_debiased()
    assert ("Debiasing" in capsys.readouterr().err) == on_terminal


def test_the_first_run_compiles_one_kernel_says_so_and_caches_it(tmp_path):
    code = """
import gc
import meboost_sm as meboost
meboost.from_formula("y ~ .", meboost.datasets.simulate_scenario().data, delta=0.75).fit_path()
assert gc.isenabled()
"""
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True
        )
        for _ in range(2)
    )
    assert first.stderr.count("compiling") == 1
    assert "compiling" not in second.stderr
    assert [file.name.split(".")[0] for file in tmp_path.rglob("*.nbi")] == ["gram_kernel"]


def test_kernels_compile_where_no_cache_can_be_written():
    # numba finds no place for the cache of a function without a file, as on a read-only disk.
    scope = {}
    exec("def double(x): return 2 * x", scope)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(scope["double"])
    assert kernel(scope["double"])(4) == 8


def test_public_names_are_documented_and_options_are_keyword_only():
    modules = (meboost, meboost.datasets, meboost.exceptions, meboost.study)
    for item in (getattr(module, name) for module in modules for name in module.__all__):
        assert inspect.getdoc(item) or not callable(item)
        if inspect.isclass(item) and not issubclass(item, Exception):
            members = [x for name, x in inspect.getmembers(item) if not name.startswith("_")]
            assert all(inspect.getdoc(x) for x in members), item
    for name in ("fit", "fit_path", "fit_split", "fit_regularized", "stability"):
        with pytest.raises(TypeError, match="positional"):
            getattr(meboost.MEBoost, name)(None, 1)


@pytest.mark.parametrize("fault", ["*.nbi", "*.nbc", "full"])
def test_a_broken_cache_is_done_without(tmp_path, fault):
    (tmp_path / "small.py").write_text(
        "from meboost_sm._utilities import kernel\n@kernel\ndef double(x): return 2 * x"
    )
    code = "import small; assert small.double(4) == 8"
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    if fault == "full":
        limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
        code = f"import small; {limit}; {code}"
    else:
        subprocess.run([sys.executable, "-c", code], env=env, cwd=tmp_path, check=True)
        (file,) = tmp_path.rglob(fault)
        file.write_bytes(b"")
    subprocess.run([sys.executable, "-c", code], env=env, cwd=tmp_path, check=True)


def test_overlapping_fits_leave_the_warning_filters_alone(data, monkeypatch):
    # The fit that began first ends first, which is the order that defeats catch_warnings. The
    # threads take turns, because pandas uses catch_warnings too and could race on its own.
    m, lasso_path = model(data), solvers._lasso_path()
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def in_turn(*arguments, **options):
        is_second = threading.current_thread() is threading.main_thread()
        arrived, awaited = (second_in, first_out) if is_second else (first_in, second_in)
        arrived.set()
        assert awaited.wait(60)
        return lasso_path(*arguments, **options)

    m.fit_regularized(method="lasso", cv=2)  # imports add filters of their own
    before = list(warnings.filters)
    monkeypatch.setattr(solvers, "_lasso_path", lambda: in_turn)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(m.fit_regularized, method="lasso", cv=2)
        first.add_done_callback(lambda _: first_out.set())
        assert first_in.wait(60)
        assert m.fit_regularized(method="lasso", cv=2).params.equals(first.result().params)
    assert warnings.filters == before


def test_a_filter_is_also_taken_from_a_copy_that_replaced_the_list(monkeypatch):
    before = list(warnings.filters)
    with ignoring("anything"):
        monkeypatch.setattr(warnings, "filters", list(warnings.filters))
    assert warnings.filters == before


def test_a_folder_is_entered_only_through_its_init():
    package = Path(meboost.__file__).parent
    reaching = re.compile(r"^\s*from \.+_[a-z]+\.\w", re.MULTILINE)
    assert [
        file.name for file in package.rglob("*.py") if reaching.search(file.read_text("utf-8"))
    ] == []
