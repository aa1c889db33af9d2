"""The editor as static files, which run its Python in the browser."""

from __future__ import annotations

import hashlib
import importlib.metadata
import importlib.util
import io
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path

from arael_sketch._errors import SketchError
from arael_sketch._output import files

STATIC = Path(__file__).with_name("static")
_DISTRIBUTION = "https://cdn.jsdelivr.net/pyodide/v314.0.3/full/"
_LOCK = "pyodide-lock.json"
_INTERPRETER = ("pyodide.mjs", "pyodide.asm.mjs", "pyodide.asm.wasm", "python_stdlib.zip", _LOCK)
# The packages of each archive. ezdxf, with what it imports, is fetched only for a DXF file.
_ARCHIVES = {
    "arael": (
        "arael_sym",
        "arael_lm",
        "arael_model",
        "arael_backends",
        "arael_sketch",
        "threadpoolctl",
    ),
    "ezdxf": ("ezdxf", "fontTools", "pyparsing", "typing_extensions"),
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; "
    "base-uri 'none'; form-action 'none'"
)


def write_site(folder: str, pyodide: str | None = None) -> list[str]:
    """Returns warnings. Files in `folder` that are not the site's own stay as they are."""
    target = Path(folder).expanduser()
    page = target / "index.html"
    if page.exists() and "data-standalone" not in files.read(page):
        raise SketchError(f"{page} is another page; choose an empty folder", "file")
    contents, warnings = _pyodide(Path(pyodide).expanduser()) if pyodide else ({}, [])
    for path in STATIC.rglob("*.*"):
        if path.name != "index.html":
            contents[f"static/{path.relative_to(STATIC).as_posix()}"] = path.read_bytes()
    archives = {}
    for name, packages in _ARCHIVES.items():
        contents[f"{name}.zip"] = data = _zipped(packages)
        digest = hashlib.sha256(data).hexdigest()
        archives[name] = {"url": f"{name}.zip?{digest[:12]}", "sha256": digest}  # never a stale one
    settings = {"pyodide": "pyodide/" if pyodide else _DISTRIBUTION, "archives": archives}
    contents["site.json"] = json.dumps(settings, indent=2).encode()
    policy = f'<head>\n    <meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    text = files.read(STATIC / "index.html").replace("<head>", policy)
    contents["index.html"] = text.replace("<body>", "<body data-standalone>").encode()
    for name, data in contents.items():
        try:
            (target / name).parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SketchError(f"cannot write to {target}: {error.strerror}", "file") from None
        files.write(target / name, data)
    return warnings


def _pyodide(folder: Path) -> tuple[dict[str, bytes], list[str]]:
    """Of a whole distribution, only the interpreter, NumPy and SciPy."""
    try:
        packages = json.loads(files.read(folder / _LOCK))["packages"]
        numpy, scipy = (Path(packages[name]["file_name"]).name for name in ("numpy", "scipy"))
    except (ValueError, LookupError, TypeError) as error:
        raise SketchError(f"{folder} is not a Pyodide distribution: {error}", "file") from None
    names, warnings = [*_INTERPRETER, numpy, scipy], []
    if not (folder / scipy).exists():
        names.remove(scipy)
        warnings.append(f"{folder} lacks {scipy}, so the site cannot solve large sketches")
    if missing := [name for name in names if not (folder / name).is_file()]:
        advice = f"copy it from {_DISTRIBUTION}"
        raise SketchError(f"{folder} lacks {', '.join(missing)}; {advice}", "file")
    return {f"pyodide/{name}": files.read_bytes(folder / name) for name in names}, warnings


def _zipped(packages: tuple[str, ...]) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for package in packages:
            for name, data in sorted(_sources(package)):  # undated, so that the digest repeats
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def _sources(package: str) -> Iterator[tuple[str, bytes]]:
    """The Python files of an installed package, with its licence and its entry points."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise SketchError(f"the site needs the package {package}, which is not installed")
    origin = Path(spec.origin)
    is_folder = origin.name == "__init__.py"
    root = origin.parents[1] if is_folder else origin.parent
    for path in origin.parent.rglob("*.py") if is_folder else [origin]:
        yield path.relative_to(root).as_posix(), path.read_bytes()
    for file in importlib.metadata.files(package) or ():
        is_metadata = file.parts[0].endswith(".dist-info")
        if is_metadata and file.name.startswith(("LICENSE", "METADATA", "entry_points")):
            yield file.as_posix(), file.read_binary()
