"""Read a report as a reader would: its words, its tables, and the words in its charts."""

import base64
from decimal import Decimal
from html.parser import HTMLParser
from xml.etree import ElementTree


class Page(HTMLParser):
    """`tables` holds each table's rows by its id or item. Small print follows " | "."""

    def __init__(self, html):
        super().__init__()
        self.html, self.text, self.elements, self.tables, self.charts = html, "", [], {}, []
        self._cell = None
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        self.elements.append((tag, attributes))
        if tag == "table":
            key = attributes.get("id") or attributes.get("data-item") or attributes["class"]
            self._rows = self.tables.setdefault(key, [])
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._cell = ""
        elif tag == "small":
            self._cell += "| "
        elif tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attributes["src"].partition(",")[2]))
            words = [element.text for element in svg.iterfind(".//{*}text")]
            self.charts.append((attributes["alt"].removeprefix("Chart: "), words))

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self._rows[-1].append(self._cell.strip())
            self._cell = None

    def handle_data(self, data):
        self.text += data
        if self._cell is not None:
            self._cell += data

    def table(self, key):
        """Return the cells by the first words of their row, and then by their column."""
        header, *rows = self.tables[key]
        return {r[0].split(" | ")[0]: dict(zip(header[1:], r[1:], strict=True)) for r in rows}

    def titles(self):
        return [title for title, _ in self.charts]


def number(cell):
    return Decimal(
        cell.split(" | ")[0].replace(",", "").replace("\N{MINUS SIGN}", "-").strip("%") or 0
    )


def report(workspace, arguments):
    workspace.run(f"report {arguments} -o page.html")
    return Page(workspace.read("page.html"))
