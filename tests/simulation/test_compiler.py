"""What a user gets from a Numba that has changed, and from a cache that fails."""

import subprocess
import sys

import numba
import numpy as np
import pytest
from llvmlite import binding, ir
from numba.core import caching, cgutils, typeinfer

import fracepi
from fracepi.numerics import compiled
from fracepi.numerics.intrinsics import by_reference, carve
from fracepi.numerics.problem import Record, copy

REMEDY = 'python -m pip install "numba<'


@pytest.fixture
def solver(monkeypatch, tmp_path):
    """Compiles and runs a small entry point as a new process would. Tells if it was stored."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "_failures", {})

    def last_of(values, arena):
        room = carve(arena, (2, values.size), np.float64)
        copy(values, room[1])
        return by_reference(Record(room, room, room[1, 1:])).negligible[-1]

    def run():
        compiled._say.cache_clear()
        entry = compiled.entry_point(last_of, numba.float64(numba.float64[::1], numba.int64[::1]))
        assert entry(np.array([1.0, 2.0, 3.0]), np.zeros(40, np.int64)) == 3
        return bool(entry.stats.cache_hits)

    return run


def raising(error):
    def changed(*_, **__):
        raise error

    return changed


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("sys.modules['llvmlite'] = None", "ModuleNotFoundError"),
        ("import numpy; numpy.__version__ = '9.0.0'", "Numba needs NumPy"),
        ("import numba.extending; numba.extending.type_callable = lambda: 0", "TypeError"),
    ],
)
def test_a_numba_that_cannot_be_loaded_gets_one_line(tmp_path, change, cause):
    script = f"import sys; {change}; from fracepi.cli.app import main; main(['simulate', 'sir'])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=tmp_path)
    (line,) = done.stderr.decode().splitlines()
    assert line.startswith("Error: The solver cannot be compiled with Numba")
    assert cause in line and REMEDY in line
    assert done.returncode != 0


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setitem(sys.modules, "fracepi.numerics.lean.pipeline", None),
        lambda patch: patch.delattr(cgutils, "alloca_once_value"),
        lambda patch: patch.setattr(typeinfer.TypeInferer, "seed_argument", lambda self: None),
    ],
    ids=["module", "attribute", "signature"],
)
def test_a_changed_compiler_gets_one_message_and_one_try(solver, monkeypatch, caplog, change):
    change(monkeypatch)
    for _ in range(2):
        with pytest.raises(fracepi.FracepiError, match=f"cannot be compiled .*{REMEDY}"):
            solver()
    (notice,) = caplog.messages
    assert notice.startswith("Compiling")


@pytest.mark.parametrize(
    ("owner", "name"), [(binding, "create_mcjit_compiler"), (ir.IRBuilder, "gep")]
)
def test_a_changed_llvmlite_gets_the_same_message(monkeypatch, owner, name):
    model = fracepi.loads(f'format = 1\n[initial]\n{name} = 1\n[equations]\n{name} = "-{name}"')
    monkeypatch.setattr(owner, name, lambda: None)
    with pytest.raises(fracepi.FracepiError, match=f"TypeError.*{REMEDY}"):
        fracepi.simulate(model, until=1)


@pytest.mark.parametrize(
    ("name", "error", "remedy"),
    [
        ("__init__", RuntimeError("cannot cache function"), "NUMBA_CACHE_DIR"),
        ("__init__", TypeError(), REMEDY),
        ("load_overload", AttributeError(), REMEDY),
        ("save_overload", TypeError(), REMEDY),
        ("save_overload", OSError("No space left"), "NUMBA_CACHE_DIR"),
    ],
)
def test_a_cache_that_fails_costs_only_time(solver, monkeypatch, caplog, name, error, remedy):
    monkeypatch.setattr(caching.Cache, name, raising(error))
    assert not solver()
    assert any("cannot be stored" in text and remedy in text for text in caplog.messages)


def test_a_damaged_cache_is_compiled_again_and_mended(solver, tmp_path, caplog):
    assert not solver()
    for ending, share in [("nbc", 0), ("nbc", 0.5), ("nbi", 0), ("nbi", 0.5)]:
        (file,) = tmp_path.rglob(f"*.{ending}")
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
        assert [solver(), solver()] == [False, True]
    assert caplog.text.count("cannot be read") == 4


def test_a_disabled_compiler_gets_one_message(solver, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(fracepi.FracepiError, match="NUMBA_DISABLE_JIT forbids"):
        solver()
