"""The cache that keeps the kernels' machine code.

numba's own cache does not serve a pipeline: it misses edits to a callee in another file, is lost
on another CPU model, cannot be read from a read-only install, and has an index file over which
jobs that start together race. This one keeps each compiled kernel in one file, named by
everything that the code depends on. It is compiled for a level of the instruction set.

To load a file is to run it. So a folder and a file are used only if nobody can change them but
this user and those who can change the package itself.
"""

import ast
import contextlib
import functools
import grp
import hashlib
import logging
import mmap
import os
import pickle
import pwd
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding

_X86_64_V3 = ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe")

Target = tuple[str, str, str]  # as numba has it: the platform's triple, the CPU, and its features


def target_the_family() -> None:
    """Call before numba is imported, when it reads its target. A user's own choice stands."""
    if "numba" not in sys.modules and "NUMBA_CPU_NAME" not in os.environ:
        os.environ.update(NUMBA_CPU_NAME=_family(), NUMBA_CPU_FEATURES="")


def usable_targets(codegen: Any) -> list[Target]:
    """Those whose machine code may be loaded.

    In a program that imported numba first, numba compiles for this very CPU. The family's code
    runs there all the same.
    """
    own: Target = codegen.magic_tuple()
    return [own] if "NUMBA_CPU_NAME" in os.environ else [(own[0], _family(), ""), own]


@functools.cache
def _family() -> str:
    if os.uname().machine != "x86_64":
        return "generic"
    features = llvmlite.binding.get_host_cpu_features()
    return "x86-64-v3" if all(features.get(flag) for flag in _X86_64_V3) else "x86-64"


logger = logging.getLogger(__name__)

_LAYOUT = 1  # of a file; this module's source is no part of the names
_FOLDER_MODE, _FILE_MODE = 0o755, 0o644
_COMPILING, _REFUSED = range(2)
_said = mmap.mmap(-1, 2)  # a flag for each of those messages, which forked workers share


def cache_folders() -> Iterator[Path]:
    """Where kernels are looked for, in order. New ones go to the first that can be written."""
    if chosen := _chosen_folder():
        yield chosen
    yield Path(__file__).parents[1] / "__pycache__" / "kernels"
    home_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home_cache.is_absolute() and os.path.isdir(home_cache.parent):
        yield home_cache / "streamphase"
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"streamphase-kernels-{os.geteuid()}"
        if not private.is_symlink():  # anyone may have put one there
            yield private


def _chosen_folder() -> Path | None:
    name = os.environ.get("STREAMPHASE_CACHE")
    return Path(name) if name else None


class KernelCache:
    """What a numba dispatcher asks of its cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], is_quick: bool = True) -> None:
        """`is_quick` tells the code of `runtime.compiler` from that of plain numba."""
        self._function, self._is_quick = function, is_quick

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core import compiler, runtime

        for target in usable_targets(context.codegen()):
            name = self._file_name(signature, target)
            for folder in cache_folders():
                try:
                    payload = pickle.loads(_read(folder, name))
                except (OSError, EOFError, pickle.UnpicklingError):
                    continue
                runtime.rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *payload)
        if _is_first(_COMPILING):
            logger.info("Compiling for this machine. That is done only once.")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        from numba.core import serialize

        if result.library.has_dynamic_globals:  # it holds addresses of this process
            return
        name = self._file_name(signature, result.codegen.magic_tuple())
        # The steps' environments serve only calls back into Python, and loading them would import
        # much of numba's compiler.
        *parts, _environments = result._reduce()
        payload = serialize.dumps((*parts, ()))
        for folder in cache_folders():
            with contextlib.suppress(OSError):
                _write(folder, name, payload)
                return

    def _file_name(self, signature: Any, target: Target) -> str:
        import numba

        function = self._function
        build = (_LAYOUT, sys.version_info[:2], numba.__version__, numba.config.BOUNDSCHECK)
        # A record type prints its layout, but a named tuple's class is told by its name alone.
        key = repr((str(tuple(signature)), target, build, self._is_quick)).encode()
        digest = hashlib.sha256(key + source_digest(Path(function.__code__.co_filename)))
        return f"{function.__module__}.{function.__name__}.{digest.hexdigest()[:24]}"


def _read(folder: Path, name: str) -> bytes:
    with _opened(folder) as inside, open(name, "rb", opener=_opener(inside)) as file:
        _check_trust(file.fileno(), folder)
        return file.read()


def _write(folder: Path, name: str, payload: bytes) -> None:
    folder.mkdir(_FOLDER_MODE, parents=True, exist_ok=True)
    partial = f".{name}.{os.urandom(6).hex()}"
    with _opened(folder) as inside:
        try:
            with open(partial, "xb", opener=_opener(inside)) as file:
                _check_trust(file.fileno(), folder)  # some file systems have one mode for all
                file.write(payload)
            os.replace(partial, name, src_dir_fd=inside, dst_dir_fd=inside)
        finally:
            with contextlib.suppress(OSError):
                os.unlink(partial, dir_fd=inside)


@contextlib.contextmanager
def _opened(folder: Path) -> Iterator[int]:
    """By descriptor, so that the folder cannot be swapped between the check and the use."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        _check_trust(descriptor, folder)
        yield descriptor
    finally:
        os.close(descriptor)


def _opener(folder: int) -> Callable[[str, int], int]:
    return lambda name, flags: os.open(name, flags | os.O_NOFOLLOW, _FILE_MODE, dir_fd=folder)


def _check_trust(descriptor: int, folder: Path) -> None:
    if doubt := _doubt(os.fstat(descriptor)):
        if folder == _chosen_folder() and _is_first(_REFUSED):
            logger.warning(
                f"not loading code from {folder} (STREAMPHASE_CACHE), as {doubt} it or its files; "
                "name a folder that only you, or the owner of the installation, can write"
            )
        raise PermissionError(doubt)


def _doubt(status: os.stat_result) -> str | None:
    """Why a file or a folder is not to be trusted, if it is not."""
    installed = _installed()
    if status.st_uid not in (0, os.geteuid(), installed.st_uid):
        return "another user owns"
    if status.st_mode & stat.S_IWOTH:
        return "anyone can write"
    if status.st_mode & stat.S_IWGRP:
        maintains = installed.st_mode & stat.S_IWGRP and installed.st_gid == status.st_gid
        if not maintains and not _is_private_group(status.st_gid, status.st_uid):
            return "a group can write"
    return None


@functools.cache
def _installed() -> os.stat_result:
    return os.stat(__file__)


@functools.cache
def _is_private_group(group_id: int, user_id: int) -> bool:
    """Many systems give each user a group of the same name, and let it write all new files."""
    try:
        group, user = grp.getgrgid(group_id), pwd.getpwuid(user_id)
    except KeyError:
        return False
    return user_id != 0 and {group.gr_name, *group.gr_mem} == {user.pw_name}


def _is_first(message: int) -> bool:
    is_first, _said[message] = not _said[message], True
    return is_first


_PACKAGE = Path(__file__).parents[1]
_DEFINITION = re.compile(rb"^(@|def |class )", re.MULTILINE)
_LEFT_OUT = {Path(__file__)}  # it decides where machine code is kept, and nothing of what it does


@functools.cache
def source_digest(path: Path) -> bytes:
    """It changes with the file, and with whatever that imports from this package."""
    files, seen = [path], {path, *_LEFT_OUT}
    for file in files:
        files += [imported for imported in _read_module(file)[1] if imported not in seen]
        seen.update(_read_module(file)[1])
    return b"".join(_read_module(file)[0] for file in files)


@functools.cache
def _read_module(path: Path) -> tuple[bytes, list[Path]]:
    """The digest of a source file, and the files of this package that it imports."""
    source = path.read_bytes()
    files = (
        _file_of(*module) for module in _imported(source, path) if module[:1] == [_PACKAGE.name]
    )
    return hashlib.sha256(source).digest(), list(dict.fromkeys(filter(None, files)))


@functools.cache
def _file_of(*module: str) -> Path | None:
    """None for a name inside a module, and for the package itself, which holds no constants."""
    base = os.path.join(_PACKAGE.parent, *module)
    files = (f"{base}.py", f"{base}/__init__.py") if len(module) > 1 else ()
    return next((Path(file) for file in files if os.path.isfile(file)), None)


def _imported(source: bytes, path: Path) -> Iterator[list[str]]:
    """The dotted name of everything that a file's import statements may stand for."""
    statements: list[ast.AST] = [_parse_as_far_as_imports(source)]
    for node in statements:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = node.module.split(".") if node.module else []
            if node.level and path.is_relative_to(_PACKAGE):
                base = [*path.relative_to(_PACKAGE.parent).parts[: -node.level], *base]
            yield from (base, *([*base, alias.name] for alias in node.names))
        for block in ("body", "orelse", "handlers", "finalbody", "cases"):
            statements += getattr(node, block, ())


def _parse_as_far_as_imports(source: bytes) -> ast.Module:
    """Whole files would add a tenth of a second to every start."""
    if later := _DEFINITION.search(source, max(source.rfind(b"import"), 0)):
        with contextlib.suppress(SyntaxError):  # it was inside a string, or under a decorator
            return ast.parse(source[: later.start()])
    return ast.parse(source)
