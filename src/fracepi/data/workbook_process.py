"""A script that turns a workbook on standard input into lines of JSON.

A workbook of a few kilobytes can ask for terabytes, and calamine then aborts the process that it
runs in. So it runs in this one, under a memory limit. The script imports nothing of fracepi.
"""

import contextlib
import io
import json
import sys


def _emit(value: object) -> None:
    sys.stdout.write(json.dumps(value, default=str) + "\n")


def _limit_memory(limit: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system allows it
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def _dump(wanted: str | None, cell_limit: int) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    for about in workbook.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        if wanted is None:
            chosen = about.visible == SheetVisibleEnum.Visible
        else:
            chosen = about.name.strip().casefold() == wanted.strip().casefold()
        if not chosen:
            _emit({"skipped": about.name})
            continue
        sheet = workbook.get_sheet_by_name(about.name)
        cell_limit -= sheet.height * sheet.width
        if cell_limit < 0:
            raise MemoryError
        _emit({"sheet": about.name, "first_row": (sheet.start or (0, 0))[0] + 1})
        for row in sheet.to_python():
            _emit(row)


if __name__ == "__main__":
    request = json.loads(sys.argv[1])
    sys.path[:] = request["path"]
    _limit_memory(request["memory"])
    _dump(request["sheet"], request["cells"])
