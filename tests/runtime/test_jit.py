"""The cache of compiled kernels, tried on a small package of its own."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from streamphase import runtime

CALLER = """
from streamphase.callee import constant
from streamphase.runtime.jit import kernel

@kernel
def answer(extra):
    return constant() + extra
"""
CALLEE = "from streamphase.runtime.jit import step\n\n@step\ndef constant():\n    return {}\n"
MAIN = """
import logging
from streamphase.caller import answer

logging.basicConfig(level="INFO")
print(answer(1))
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "streamphase"
    shutil.copytree(Path(runtime.__file__).parent, folder / "runtime")
    for name, text in {"__init__": "", "caller": CALLER, "callee": CALLEE.format(1)}.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def start(package, first="", **variables):
    inherited = {
        k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG", "STREAMPHASE"))
    }
    return subprocess.Popen(
        [sys.executable, "-B", "-c", first + MAIN],
        cwd=package.parent,
        env=inherited | {"XDG_CACHE_HOME": str(package.parent / "home")} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def outcome(process):
    """The answer, and whether it had to be compiled."""
    printed, said = process.communicate()
    return int(printed), "Compiling" in said


def test_a_kernel_is_compiled_once_and_again_when_its_callee_changes(package):
    assert [outcome(start(package)) for _ in range(2)] == [(2, True), (2, False)]
    (package / "callee.py").write_text(CALLEE.format(5))
    assert outcome(start(package)) == (6, True)


@pytest.mark.parametrize(
    ("statement", "constant"),
    [
        ("from . import values", "values.X"),
        ("from .values import X", "X"),
        ("import streamphase.values", "streamphase.values.X"),
        ("import os, streamphase.values as v", "v.X"),
        ("from streamphase import (  # (all)\n    values as v,\n)", "v.X"),
        ("from streamphase.inner import X", "X"),
        ("def early():\n    pass\ntry:\n    from .values import X\nfinally:\n    pass", "X"),
    ],
)
def test_an_edited_constant_is_seen_however_it_is_imported(package, statement, constant):
    (package / "inner").mkdir()
    (package / "inner" / "__init__.py").write_text("from ..values import X\n")
    (package / "callee.py").write_text(f"{statement}\n{CALLEE.format(constant)}")
    for value in (1, 5):
        (package / "values.py").write_text(f"X = {value}\n")
        assert outcome(start(package)) == (value + 1, True)


def test_many_jobs_on_a_cold_cache_with_no_place_to_write_but_tmp(package):
    (package / "__pycache__").touch()  # permissions would not stop root
    homeless = {"HOME": "/nonexistent", "XDG_CACHE_HOME": "", "TMPDIR": str(package.parent)}
    assert [outcome(job)[0] for job in [start(package, **homeless) for _ in range(4)]] == [2] * 4
    assert outcome(start(package, **homeless)) == (2, False)
    assert len(list(package.parent.glob("streamphase-kernels-*/*"))) == 1


def test_a_damaged_cache_file_is_replaced(package):
    outcome(start(package))
    (file,) = package.glob("__pycache__/kernels/*")
    file.write_bytes(file.read_bytes()[:100])
    assert [outcome(start(package)) for _ in range(2)] == [(2, True), (2, False)]


def test_the_cache_serves_another_cpu_model(package):
    outcome(start(package))
    other = package.parent / "other"
    other.mkdir()
    (other / "sitecustomize.py").write_text(
        "import llvmlite.binding\nllvmlite.binding.get_host_cpu_name = lambda: 'znver2'\n"
    )
    assert outcome(start(package, PYTHONPATH=str(other))) == (2, False)


@pytest.mark.parametrize("first", ["import numba", "import numba; numba.njit(lambda: 1)()"])
def test_the_cache_serves_a_program_that_used_numba_first(package, first):
    outcome(start(package))
    assert outcome(start(package, first)) == (2, False)


def test_code_for_one_cpu_model_is_not_taken_for_the_family_s(package):
    assert [outcome(start(package, "import numba")) for _ in range(2)] == [(2, True), (2, False)]
    assert outcome(start(package)) == (2, True)


def test_only_one_module_imports_numba_as_it_is_loaded():
    """Or numba might come before the choice of its target."""
    package = Path(runtime.__file__).parents[1]
    sources = [path for path in package.rglob("*.py") if path.parent.name != "compiler"]
    importing = re.compile(r"^(from|import) (numba|streamphase.runtime.compiler)", re.MULTILINE)
    assert [path.name for path in sources if importing.search(path.read_text())] == ["jit.py"]


def test_edits_to_the_cache_itself_keep_the_kernels(package):
    outcome(start(package))
    with open(package / "runtime" / "kernel_cache.py", "a") as source:
        source.write("# edited\n")
    assert outcome(start(package)) == (2, False)


STRANGER = 54321  # a user and a group


def link_to_elsewhere(file):
    file.symlink_to(file.rename(file.parents[1] / "elsewhere"))


def open_to_a_group(file):
    os.chown(file.parent, -1, STRANGER)
    file.parent.chmod(0o775)


@pytest.mark.parametrize(
    ("spoil", "needs_root"),
    [
        pytest.param(lambda file: file.parent.chmod(0o1777), False, id="open folder"),
        pytest.param(lambda file: file.chmod(0o666), False, id="open file"),
        pytest.param(link_to_elsewhere, False, id="link"),
        pytest.param(open_to_a_group, True, id="group's folder"),
        pytest.param(lambda file: os.chown(file.parent, STRANGER, -1), True, id="foreign folder"),
        pytest.param(lambda file: os.chown(file, STRANGER, -1), True, id="foreign file"),
    ],
)
def test_nothing_is_loaded_that_others_could_have_written(package, spoil, needs_root):
    if needs_root and os.geteuid():
        pytest.skip("only root can give a file away")
    shared = {"STREAMPHASE_CACHE": str(package.parent / "shared")}
    outcome(start(package, **shared))
    (file,) = package.parent.glob("shared/*")
    spoil(file)
    said = start(package, **shared).communicate()[1]
    assert "Compiling" in said
    assert said.count("not loading code from") == (spoil is not link_to_elsewhere)
    assert outcome(start(package, **shared)) == (2, False)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_the_kernels_of_the_installation_s_owner_serve_others(package):
    outcome(start(package))
    for path in package.rglob("*"):
        os.chown(path, STRANGER, STRANGER)
    assert outcome(start(package)) == (2, False)


def test_a_generous_umask_does_not_open_the_cache(package):
    assert outcome(start(package, "import os; os.umask(0)")) == (2, True)
    (file,) = package.glob("__pycache__/kernels/*")
    assert [path.stat().st_mode & 0o777 for path in (file.parent, file)] == [0o755, 0o644]
