"""Rows of cells from an .xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from arael._wording import listed
from arael.io._errors import FileFormatError, quoted
from arael.io._text.source import Source

from .cells import Typed, is_number
from .rows import Row

_MAX_ROWS = 1 << 20  # of the format


class _NoSuchSheetError(FileFormatError, LookupError):
    """Also a LookupError, so that a caller can tell it from a fault in the sheet."""


def read_sheet(source: Source, data: bytes, sheet: str | int | None) -> list[Row]:
    """The rows of `sheet` that are not blank; by default of the first visible one with numbers."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            source.check_size(sum(entry.file_size for entry in archive.infolist()), len(data))
            if "[Content_Types].xml" not in archive.namelist():
                cause = "the file is a zip archive, but not an .xlsx workbook"
                raise source.error(None, cause, "unpack it, or save the table as .xlsx or .csv")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            chosen = _choose(source, _open(source, data).worksheets, sheet, len(data))
            return list(_rows(source, chosen, len(data)))
    except (FileFormatError, MemoryError):
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        cause = f"the workbook is damaged ({quoted(str(error))})"
        raise source.error(None, cause, "save it again as .xlsx or .csv") from error


def _open(source: Source, data: bytes) -> Any:
    try:
        import openpyxl
    except ImportError:
        remedy = "install it with pip install openpyxl, or save the table as .csv"
        raise source.error(None, "reading .xlsx needs openpyxl", remedy) from None
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)


def _choose(source: Source, sheets: list[Any], wanted: str | int | None, size: int) -> Any:
    if wanted is None:
        filled = [
            sheet
            for sheet in sheets
            if sheet.sheet_state == "visible"
            and any(any(map(is_number, row.cells)) for row in _rows(source, sheet, size))
        ]
        if len(filled) > 1:
            used, *others = (quoted(sheet.title) for sheet in filled)
            source.warn(None, f"read sheet {used}; the sheet option selects {listed(others)}")
        return (filled or sheets)[0]
    for position, sheet in enumerate(sheets):
        if wanted == position or (
            isinstance(wanted, str) and _plain(wanted) == _plain(sheet.title)
        ):
            return sheet
    titles = listed([quoted(sheet.title) for sheet in sheets])
    which = repr(wanted) if isinstance(wanted, str) else f"at position {wanted}, counting from 0"
    raise _NoSuchSheetError(
        source.path, None, f"there is no sheet {which}", f"choose one of {titles}"
    )


def _plain(title: str) -> str:
    return title.strip().casefold()


def _rows(source: Source, sheet: Any, size: int) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare a wrong extent
    cell_count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _MAX_ROWS:
            raise ValueError("too many rows")
        # One cell far to the right costs a few bytes in the file, and a full row here.
        cell_count += len(values)
        source.check_size(8 * cell_count, size)
        cells = [_cell(value) for value in values]
        if any(cells):
            yield Row(line, cells)


def _cell(value: object) -> str:
    if type(value) in (int, float):
        return Typed(value)
    return "" if value is None else str(value).strip()
