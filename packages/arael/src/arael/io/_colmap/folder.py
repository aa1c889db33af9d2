"""Reading and writing the folder that holds a model's files."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from arael._wording import listed
from arael.io._errors import FileFormatError, StrPath, quoted
from arael.io._text.output import atomic_write, check_writable, explained
from arael.io._text.source import Source

from . import binary, text
from .data import Reconstruction, RecordError
from .tables import Tables, joined, split

_STEMS = {"cameras": "cameras", "images": "images", "points": "points3D"}
_RIG_STEMS = {"rigs": "rigs", "frames": "frames"}
_FORMATS = (binary, text)  # COLMAP prefers the first


def read_colmap(folder: StrPath, *, max_bytes: int | None = None) -> Reconstruction:
    """Read the COLMAP model in `folder`: the binary one, or else the one in text.

    `max_bytes` replaces the limit on the size of each file. Raises `FileFormatError`.
    """
    format = _format_in(folder)
    if format is None:
        raise _no_model(Path(folder))
    has_rigs = any(path.exists() for path in _paths(folder, format, _RIG_STEMS).values())
    paths = _paths(folder, format, _STEMS | _RIG_STEMS if has_rigs else _STEMS)
    sources = {name: Source.at(path, max_bytes) for name, path in paths.items()}
    readers = {name: format.Reader(source) for name, source in sources.items()}
    tables = Tables(**{name: getattr(reader, name)() for name, reader in readers.items()})
    warnings = [warning for source in sources.values() for warning in source.warnings]
    try:
        return joined(tables, format is binary, warnings)
    except RecordError as error:
        raise readers[error.table].error(error.row, error.cause, error.remedy) from None


def write_colmap(model: Reconstruction, folder: StrPath, *, binary: bool | None = None) -> None:
    """Write `model` into `folder`, which is created if need be. Raises `FileFormatError`.

    The files are binary or text as `binary` says, and by default as they were read. A model in the
    other format that is already there is replaced too, so that the two never disagree. No file is
    replaced until all are written, and the folder's other files are left alone.
    """
    formats = _output_formats(model, folder, model.binary if binary is None else binary)
    tables, stems = split(model), _STEMS | _RIG_STEMS if model.frames else _STEMS
    with _created(folder), contextlib.ExitStack() as stack:
        for format in formats:
            for name, path in _paths(folder, format, stems).items():
                stream = stack.enter_context(atomic_write(path))
                with explained(os.fspath(path)):
                    stream.writelines(format.encode(tables, name))
                    stream.flush()
    for format in () if model.frames else formats:
        for path in _paths(folder, format, _RIG_STEMS).values():  # those of the replaced model
            with explained(os.fspath(path)):
                path.unlink(missing_ok=True)


def check_colmap_writable(model: Reconstruction, folder: StrPath, binary: bool) -> None:
    """Raise now the `FileFormatError` that `write_colmap` would; change nothing."""
    with _created(folder, keep=False):
        for format in _output_formats(model, folder, binary):
            for path in _paths(folder, format, _STEMS | _RIG_STEMS).values():
                check_writable(path)


def is_model_file(path: StrPath) -> bool:
    """Whether `path` is one of the files of a model."""
    folder = Path(path).parent
    return any(
        Path(path) in _paths(folder, format, _STEMS | _RIG_STEMS).values()
        and _format_in(folder) is not None
        for format in _FORMATS
    )


def _paths(folder: StrPath, format: ModuleType, stems: dict[str, str]) -> dict[str, Path]:
    return {name: Path(folder, stem + format.SUFFIX) for name, stem in stems.items()}


def _present(folder: StrPath, format: ModuleType) -> list[bool]:
    return [os.path.exists(path) for path in _paths(folder, format, _STEMS).values()]


def _format_in(folder: StrPath) -> ModuleType | None:
    return next((format for format in _FORMATS if all(_present(folder, format))), None)


def _no_model(folder: Path) -> FileFormatError:
    if not os.path.isdir(folder):
        cause = "this is a file" if os.path.exists(folder) else "no such folder"
        return FileFormatError(folder, None, cause, "name the folder that holds the model")
    for format in _FORMATS:
        if any(present := _present(folder, format)):
            absent = list(_paths(folder, format, _STEMS).values())[present.index(False)]
            remedy = "a COLMAP model needs cameras, images and points3D in one format"
            return FileFormatError(absent, None, "no such file", remedy)
    below = sorted(path for depth in ("*/", "*/*/") for path in folder.glob(depth))
    models = [str(path) for path in below if _format_in(path)]
    remedy = f"name {listed(models, 5)}" if models else "name a file inside it"
    return FileFormatError(folder, None, "this is a folder that holds no COLMAP model", remedy)


def _output_formats(model: Reconstruction, folder: StrPath, is_binary: bool) -> list[ModuleType]:
    chosen = binary if is_binary else text
    formats = [format for format in _FORMATS if format is chosen or all(_present(folder, format))]
    for image in model.images if text in formats else ():
        if len(image.name.splitlines()) != 1 or image.name != image.name.strip():
            cause = f"a text model cannot hold the image name {quoted(image.name)}"
            raise FileFormatError(folder, None, cause, "rename the image, or write binary files")
    return formats


@contextlib.contextmanager
def _created(folder: StrPath, keep: bool = True) -> Iterator[None]:
    """A folder that is made here is removed again after an error, or unless it is to be kept."""
    if os.path.isdir(folder):
        yield
        return
    if os.path.lexists(folder):
        raise FileFormatError(folder, None, "this is a file", "name a folder for a COLMAP model")
    with explained(os.path.normpath(folder)):
        os.mkdir(folder)
    succeeded = False
    try:
        yield
        succeeded = True
    finally:
        if not (succeeded and keep):
            with contextlib.suppress(OSError):
                os.rmdir(folder)
