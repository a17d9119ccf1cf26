"""A user's own Python: loading it from a file, and saying where it went wrong."""

import hashlib
import inspect
import re
import sys
import traceback
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from numbers import Real
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, TypeGuard

from gpustat.errors import GpustatError, is_out_of_memory
from gpustat.files import note_input

TIME_ARGUMENTS = ("x", "t", "time", "age")  # what a density or a survival function calls its first

_MODULE = "gpustat_user_test"
_helpers: dict[str, bytes] = {}  # modules that users' files imported from beside them, with their source
_folders: set[str] = set()  # that were put on the path for them


class Reference(NamedTuple):
    """The file, the name and the parameters in a reference to a user's code, such as mine.py:NAME:s=2."""

    path: Path
    name: str | None
    parameters: str

    @classmethod
    def parse(cls, spec: str, folder: Path) -> "Reference | None":
        found = re.fullmatch(r"(.+\.py)(?::([^:,]*)(?:[:,](.*))?)?", spec)
        return cls(folder / Path(found[1]).expanduser(), found[2], found[3] or "") if found else None


def is_installed(file: str) -> bool:
    """Whether a file belongs to Python or a package, and not to the user."""
    path = Path(file)
    roots = Path(__file__).parent, Path(inspect.__file__).parent
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts) or any(
        map(path.is_relative_to, roots)
    )


def describe_failure(error: BaseException) -> str:
    """The exception, with the last line of the user's that it passed through."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if not is_installed(f.filename)]
    frames = [frame for frame in frames if not frame.filename.startswith("<frozen")]
    if isinstance(error, SyntaxError):
        return f"{type(error).__name__}: {error.msg} ({error.filename}, line {error.lineno})"
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    text = f"it called sys.exit({error.code!r})" if isinstance(error, SystemExit) else str(error)
    return f"{type(error).__name__}: {text}{place}"


@contextmanager
def running(what: str) -> Iterator[None]:
    """Whatever the user's code raises becomes an error that names it, sys.exit included."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, GpustatError) or is_out_of_memory(error):
            raise
        raise GpustatError(f"{what} raised {describe_failure(error)}") from error


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """A function's named arguments. One that is written in C, such as `max`, may not tell them."""
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def required_arguments(function: Callable[..., Any]) -> list[str]:
    parameters = parameters_of(function).values()
    return [
        p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def numeric_defaults(function: Callable[..., Any]) -> dict[str, float]:
    """The arguments that count as parameters."""
    return {
        parameter.name: float(parameter.default)
        for parameter in parameters_of(function).values()
        if isinstance(parameter.default, Real) and not isinstance(parameter.default, bool)
    }


def as_arguments(function: Callable[..., Any], values: dict[str, float]) -> dict[str, float]:
    """Whole values stay int where the default is one, so that they can index and count."""
    accepted = parameters_of(function)
    return {
        name: int(value) if isinstance(accepted[name].default, int) and value % 1 == 0 else value
        for name, value in values.items()
    }


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """The code of a function, and that of the functions and generators that are defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def _names_in(function: FunctionType) -> list[str]:
    """The names of the globals and the attributes that a function uses."""
    return sorted({name for code in nested_code(function.__code__) for name in code.co_names})


def outside_values(function: FunctionType) -> dict[str, Any]:
    """The globals and the enclosing variables that a function may read, by name."""
    values = {
        name: function.__globals__[name] for name in _names_in(function) if name in function.__globals__
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
    return values


def is_users_function(value: object) -> TypeGuard[FunctionType]:
    return isinstance(value, FunctionType) and not is_installed(value.__code__.co_filename)


def without_numba(function: Any) -> Any:
    """A function as it was before the user's own `njit` compiled it."""
    return (
        function.py_func
        if type(function).__module__.startswith("numba.") and hasattr(function, "py_func")
        else function
    )


def with_helpers(function: object) -> list[FunctionType]:
    """A user's function, and the user's other functions that it names, directly or through one another."""
    found: list[FunctionType] = []
    pending = [function]
    while pending:
        value = without_numba(pending.pop())
        if is_users_function(value) and value not in found:
            found.append(value)
            names = _names_in(value)
            for other in outside_values(value).values():
                is_module = isinstance(other, ModuleType)  # as in helpers.fit(x)
                pending += [vars(other).get(name) for name in names] if is_module else [other]
    return found


class Source(NamedTuple):
    """The file that defines a function."""

    file: str
    text: str


def source_key(function: FunctionType) -> tuple[str, int, bytes]:
    """A key for a function that survives pickling, which forgets the function's file."""
    code = function.__code__
    return code.co_qualname, code.co_firstlineno, code.co_code


def sources_of(function: object) -> dict[Hashable, Source]:
    """The source of a user's function and of each of its helpers, by `source_key`, where it can be found."""
    sources: dict[Hashable, Source] = {}
    for each in with_helpers(function):
        with suppress(OSError):
            text = "".join(inspect.findsource(each.__code__)[0])
            sources[source_key(each)] = Source(each.__code__.co_filename, text)
    return sources


def catches_errors(function: object) -> bool:
    """Whether a user's function or a helper of it has a `try`, or suppresses an exception."""
    import dis

    for code in (code for each in with_helpers(function) for code in nested_code(each.__code__)):
        steps = [instruction.opname for instruction in dis.get_instructions(code)]
        # Each `try` and each `with` has a handler, and only that of a `with` calls the exit.
        if steps.count("PUSH_EXC_INFO") > steps.count("WITH_EXCEPT_START") or "suppress" in code.co_names:
            return True
    return False


def with_numpy_replaced(
    function: Any,
    stand_in: Any,
    others: Mapping[int, Any] | None = None,
    modules: dict[int, dict[str, Any]] | None = None,
) -> Any:
    """A copy of a user's function, in a copy of its module where `np` is the stand-in.

    The user's other functions that the module names are copied likewise. `others` has more stand-ins, by
    the ids of what they replace. `modules` has the copies so far.
    """
    import numpy as np

    if not is_users_function(function):
        return function
    modules = {} if modules is None else modules
    original = function.__globals__
    if id(original) not in modules:
        names = modules[id(original)] = dict(original)
        for name, value in list(names.items()):
            if value is np:
                names[name] = stand_in
            elif value is np.asarray or value is np.array:  # from numpy import asarray
                names[name] = getattr(stand_in, value.__name__)
            elif others and id(value) in others:
                names[name] = others[id(value)]
            else:
                names[name] = with_numpy_replaced(value, stand_in, others, modules)
    code, closure = function.__code__, function.__closure__
    copy = FunctionType(code, modules[id(original)], function.__name__, function.__defaults__, closure)
    copy.__kwdefaults__ = function.__kwdefaults__
    copy.__dict__.update(function.__dict__)
    return copy


def load_file(path: Path, kind: str) -> dict[str, Any]:
    """Run a file, and return its names."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise GpustatError(f"cannot read the {kind} file {path}: {error.strerror}.") from None
    note_input(path)
    folder = path.resolve().parent
    module = ModuleType(_MODULE)
    module.__file__ = str(path.resolve())
    vars(module)["__source_digest__"] = hashlib.sha256(source).hexdigest()
    _forget_stale_helpers(folder)
    _put_on_path(str(folder))
    # Registered only while it runs: a module that cannot be imported is sent to workers by value.
    sys.modules[_MODULE] = module
    before = set(sys.modules)
    try:
        exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise GpustatError(f"{path} failed to load: {describe_failure(error)}") from error
    finally:
        sys.modules.pop(_MODULE, None)
    for name in set(sys.modules) - before:
        file = getattr(sys.modules[name], "__file__", None)
        if file and not is_installed(file) and Path(file).is_relative_to(folder):
            _helpers[name] = _source(name)
    for file in imported_files(module.__file__).values():
        note_input(file)
    return vars(module)


def _source(name: str) -> bytes:
    try:
        return Path(str(sys.modules[name].__file__)).read_bytes()
    except (KeyError, OSError):
        return b""


def _forget_stale_helpers(folder: Path) -> None:
    """Makes Python import a user's helper modules afresh.

    Python would keep a helper as first imported, after an edit or for another folder's file.
    """
    files = {name: Path(str(sys.modules[name].__file__)) for name in _helpers if name in sys.modules}
    edited = [name for name in files if _source(name) != _helpers[name]]
    if edited or not all(file.is_relative_to(folder) for file in files.values()):
        for name in edited:  # its bytecode is trusted if the edit kept the size and the second
            Path(getattr(sys.modules[name], "__cached__", None) or "missing.pyc").unlink(missing_ok=True)
        for name in files:
            del sys.modules[name]
        _helpers.clear()


def _put_on_path(folder: str) -> None:
    """Lets a user's file import from its own folder.

    The folder goes after Python's own, but before those of other users' files, whose helpers may share a
    name.
    """
    if folder in _folders or folder not in sys.path:
        others = [known for known in sys.path if known in _folders and known != folder]
        sys.path[:] = [*(known for known in sys.path if known not in _folders), folder, *others]
        _folders.add(folder)


def imported_files(file: str) -> dict[str, Path]:
    """The user's own modules that a file imports, directly or through one another, by name.

    This reads the import statements, so it also finds a constant's module, and a late import.
    """
    import ast

    found: dict[str, Path] = {}
    pending = [(Path(file), "")]
    while pending:
        path, package = pending.pop()
        try:
            nodes = ast.walk(ast.parse(path.read_bytes()))
        except (OSError, SyntaxError, ValueError):
            continue
        for node in nodes:
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            base: list[str] = []
            if isinstance(node, ast.ImportFrom):
                base = package.split(".")[: package.count(".") + 2 - node.level] if node.level else []
                base += filter(None, [node.module])
            for alias in node.names:
                parts = ".".join([*base, alias.name]).split(".")
                for name in (".".join(parts[: k + 1]) for k in range(len(parts))):
                    if name not in found and (source := _locate(name, Path(file).parent)):
                        found[name] = source
                        pending.append(
                            (source, name if source.stem == "__init__" else name.rpartition(".")[0])
                        )
    return dict(sorted(found.items()))


def _locate(name: str, folder: Path) -> Path | None:
    if file := getattr(sys.modules.get(name), "__file__", None):
        return Path(file) if file.endswith(".py") and not is_installed(file) else None
    place = folder.joinpath(*name.split("."))
    return next((path for path in (place / "__init__.py", place.with_suffix(".py")) if path.is_file()), None)
