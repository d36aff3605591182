"""Excel workbooks for the readers' tests."""

import io

import openpyxl


def workbook(**sheets):
    """The bytes of an .xlsx file, with the rows given for each sheet."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()
