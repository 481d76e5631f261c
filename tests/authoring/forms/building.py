"""Write small forms and exports."""

import io

import openpyxl

from emendo.authoring.drafts import draft_table
from emendo_client.v1.drafting_pb2 import DraftSpecRequest, ImportedFile

LISTS = {
    "yn": ["yes", "no"],
    "scale": ["1", "2", "3", "-9"],
    "source": ["piped", "well", "truck", "none"],
}
CHOICES = [
    {"list_name": name, "name": code, "label": code.title()}
    for name, codes in LISTS.items()
    for code in codes
]


def row(kind, name="", **columns):
    return {"type": kind, "name": name, "label": name, **columns}


def workbook(sheets):
    """Each sheet is a list of rows, and each row a dict."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet, header = book.create_sheet(title), list(dict.fromkeys(k for r in rows for k in r))
        for cells in (header, *([each.get(column) for column in header] for each in rows)):
            sheet.append(cells)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xlsform(*rows, choices=CHOICES, **sheets):
    return workbook({"survey": rows, "choices": choices, **sheets})


def drafted(content, name="form.xlsx", **options):
    form = ImportedFile(name=name, content=content)
    return draft_table(None, DraftSpecRequest(form=form, **options))
