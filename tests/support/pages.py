"""Reading a report as a browser would."""

import csv
import io
from html.parser import HTMLParser
from urllib.parse import unquote

from harness import gridparley


class Page(HTMLParser):
    """`plots` maps each plot's name to the rows of its CSV."""

    def __init__(self, path):
        super().__init__()
        self.path, self.text, self.tags, self.links, self.plots = path, "", [], [], {}
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        named = dict(attributes)
        self.tags.append(tag)
        self.links += [named[key] for key in ("href", "src") if key in named]
        if named.get("download", "").endswith(".csv"):
            data = unquote(named["href"].split(",", 1)[1])
            self.plots[named["download"][:-4]] = list(csv.reader(io.StringIO(data)))

    def handle_data(self, data):
        self.text += data

    def values(self, plot, series):
        return [float(row[2]) for row in self.plots[plot][1:] if row[0] == series]

    def cells(self, plot):
        return [float(cell) for row in self.plots[plot][1:] for cell in row[1:] if cell]


def report(database):
    path = database.with_suffix(".html")
    assert gridparley("report", database).stdout == f"{path}\n"
    return Page(path)
