"""Keeping a process to one folder, so that no path in a caller's case or files leads out of it.

Paths are not checked where they are read, since a case and its files have many ways to name one.
They are stopped where they are used, twice over:

- In Python, nothing outside the folder exists for lithogen. Other libraries can also read the
  installation, which holds their own data.
- Libraries in C, such as GDAL and PROJ, go straight to the kernel. Linux's Landlock holds them to
  the same folder and installation, and lets them start no program and make no TCP connection.
"""

import ctypes
import errno
import os
import site
import struct
import sys
import sysconfig
import tempfile
import traceback
from collections.abc import Callable, Sequence
from functools import cache, wraps
from pathlib import Path
from typing import Any

import lithogen

_SYSTEM = (
    *("/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib", "/etc/ld.so.cache"),
    *("/usr/share/gdal", "/usr/share/proj", "/usr/share/zoneinfo", "/etc/localtime"),
    *("/proc/cpuinfo", "/proc/meminfo", "/sys/devices/system/cpu", "/dev/null", "/dev/urandom"),
)
"""What libraries load from outside Python's installation."""
_LIBRARY_PATHS = ("LD_LIBRARY_PATH", "GDAL_DATA", "PROJ_DATA", "PROJ_LIB")
"""The variables by which an operator names more of those."""
_READS = ("open", "os.listdir", "os.scandir")
_CHANGES = ("os.mkdir", "os.remove", "os.rename", "os.rmdir", "os.truncate")
_FORBIDDEN = (
    *("socket.", "subprocess.", "os.system", "os.exec", "os.spawn", "os.posix_spawn"),
    *("os.link", "os.symlink", "os.chdir"),
)
"""These three are Python's audit events."""
_LOOK_UPS = ("stat", "lstat", "access", "readlink")
"""The functions of `os` that tell whether a path exists, and raise no audit event."""

_CREATE_RULESET = 444
_ADD_RULE = 445
_RESTRICT_SELF = 446
"""The numbers of Landlock's three system calls."""
_ASK_VERSION = 1
_PATH_BENEATH = 1
_NO_NEW_PRIVILEGES = 38
_EXECUTE = 1 << 0
_READ_FILE = 1 << 2
_READ_FOLDER = 1 << 3
_FILE_RIGHTS = {1: 13, 2: 14, 3: 15}
"""How many rights over files each version of Landlock knows. The third has all that matter here."""
_TCP_RIGHTS = 0b11
"""To bind and to connect, from version 4."""


def confine(folder: Path) -> None:
    """Keep this process to `folder` from now on. Threads that exist already are not held in C."""
    folder, readable = folder.resolve(), _installation()
    # No import may find a caller's file, and the folder stands in for every other of the user's.
    sys.path[:] = [str(Path(entry).absolute()) for entry in sys.path]
    sys.dont_write_bytecode = True
    tempfile.tempdir = str(folder)
    os.environ.update(dict.fromkeys(("HOME", "USERPROFILE", "TMPDIR"), str(folder)))
    os.chdir(folder)
    if landlock_version():
        confine_in_kernel(folder, readable)
    confine_in_python(folder, readable)


@cache
def landlock_version() -> int:
    """Ask the kernel which version of Landlock it offers. 0 is none."""
    if sys.platform != "linux":
        return 0
    try:
        return _system_call(_CREATE_RULESET, None, 0, _ASK_VERSION)
    except OSError:
        return 0


def confine_in_kernel(folder: Path, readable: Sequence[Path]) -> None:
    """Let this thread, and those that it starts, write in `folder` and read `readable` only."""
    version = landlock_version()
    every = (1 << _FILE_RIGHTS[min(version, 3)]) - 1
    handled = struct.pack("QQ", every, _TCP_RIGHTS if version >= 4 else 0)
    ruleset = _system_call(_CREATE_RULESET, handled, len(handled), 0)
    rights = {path: _READ_FILE | (_READ_FOLDER if path.is_dir() else 0) for path in readable}
    for path, allowed in (rights | {folder: every & ~_EXECUTE}).items():
        place = os.open(path, os.O_PATH)
        _system_call(_ADD_RULE, ruleset, _PATH_BENEATH, struct.pack("=Qi", allowed, place), 0)
        os.close(place)
    ctypes.CDLL(None).prctl(_NO_NEW_PRIVILEGES, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    _system_call(_RESTRICT_SELF, ruleset, 0)
    os.close(ruleset)


def confine_in_python(folder: Path, readable: Sequence[Path]) -> None:
    """Make every path outside `folder` fail in the same way, whether or not it exists."""

    def check(path: Any, is_reading: bool = True) -> None:
        if isinstance(path, int):  # It is open already.
            return
        # The folder holds no links, so its paths can be resolved as text.
        whole = Path(os.path.abspath(os.fsdecode(path or ".")))  # noqa: PTH100
        if whole.is_relative_to(folder):
            return
        asker = _asker()
        if is_reading and asker == "import":
            return
        if not (is_reading and asker == "library" and any(map(whole.is_relative_to, readable))):
            raise FileNotFoundError(errno.ENOENT, "It is not among the request's files", path)

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            check(arguments[0], is_reading=not arguments[2] & (os.O_WRONLY | os.O_RDWR))
        elif event in _READS:
            check(arguments[0])
        elif event in _CHANGES:
            for path in arguments[: 2 if event == "os.rename" else 1]:
                check(path, is_reading=False)
        elif event.startswith(_FORBIDDEN):
            raise PermissionError(errno.EACCES, "A study may not do this")

    def checked(look_up: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(look_up)
        def call(path: Any, *arguments: Any, **keywords: Any) -> Any:
            check(path)
            return look_up(path, *arguments, **keywords)

        return call

    for name in _LOOK_UPS:
        setattr(os, name, checked(vars(os)[name]))
    sys.addaudithook(audit)


def _asker() -> str:
    """Say for whom the standard library is using a path: "import", "lithogen" or a "library"."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        module = frame.f_globals.get("__name__", "")
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return "import"
        package = module.partition(".")[0]
        if module != __name__ and package not in sys.stdlib_module_names:
            # `lithogen.models` lists the bundled models, and is never given a caller's names.
            is_ours = package == "lithogen" and not module.startswith("lithogen.models")
            return "lithogen" if is_ours else "library"
    return "library"


def _installation() -> list[Path]:
    """List what holds Python, its packages and their libraries, but not the folder of a clone."""
    package = Path(lithogen.__file__).parent
    own = {Path.cwd(), package.parent}
    places = [entry for entry in sys.path if Path(entry).absolute() not in own]
    places += [sysconfig.get_path(name) for name in ("stdlib", "platstdlib")]
    places += [*site.getsitepackages(), site.getusersitepackages(), *_SYSTEM]
    places += [str(package), str(Path(__file__).parent)]
    for prefix in (sys.prefix, sys.base_prefix):
        places += [f"{prefix}/{part}" for part in ("lib", "share/gdal", "share/proj")]
    for name in _LIBRARY_PATHS:
        places += filter(None, os.environ.get(name, "").split(os.pathsep))
    return [Path(place).absolute() for place in places if os.access(place, os.R_OK)]


def _system_call(*arguments: int | bytes | None) -> int:
    words = [ctypes.c_long(each) if isinstance(each, int) else each for each in arguments]
    if (result := ctypes.CDLL(None, use_errno=True).syscall(*words)) < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
