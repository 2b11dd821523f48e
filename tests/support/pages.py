"""Reads a server's pages over plain HTTP, with no browser."""

import base64
import http.client
import json
from html.parser import HTMLParser
from urllib.parse import urlencode, urljoin, urlsplit

import numpy as np


class Page(HTMLParser):
    def __init__(self, response):
        super().__init__()
        self.status, self.headers = response.status, response.headers
        self.source = response.read().decode()
        self.elements, self.rows, self._pieces, self._is_in_cell = [], [], [], False
        if "html" in self.headers.get("Content-Type", ""):
            self.feed(self.source)
        self.text = " ".join(" ".join(self._pieces).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._is_in_cell = True

    def handle_endtag(self, tag):
        self._is_in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self._pieces.append(data)
        if self._is_in_cell:
            self.rows[-1][-1] = " ".join(f"{self.rows[-1][-1]} {data}".split())

    def values(self, attribute):
        return [found[attribute] for _, found in self.elements if attribute in found]

    def links(self, path, root="/"):
        """All that the page at this path links to, loads or sends to, as a browser reads it.

        A part has no base of its own, and gets `root` from the page that shows it.
        """
        base = [urljoin(path, found["href"]) for tag, found in self.elements if tag == "base"]
        return [
            urljoin(base[0] if base else root, found[name])
            for tag, found in self.elements
            for name in ("href", "src", "action", "data-source")
            if name in found and tag != "base"
        ]

    @property
    def figures(self):
        return [json.loads(text, object_hook=_unpacked) for text in self.values("data-figure")]

    @property
    def job_ids(self):
        return [name[4:] for name in self.values("id") if name.startswith("job-")]


def _unpacked(data):
    if "bdata" not in data:
        return data
    shape = [*map(int, data["shape"].split(","))]
    return np.frombuffer(base64.b64decode(data["bdata"])).reshape(shape)


def traces(figure):
    return {trace["name"]: trace for trace in reversed(figure["data"])}


class Visitor:
    def __init__(self, server, tls=None, **headers):
        self.url, self.tls, self.headers = server.url, tls, headers

    def connection(self):
        address = urlsplit(self.url).netloc
        if self.tls:
            return http.client.HTTPSConnection(address, timeout=60, context=self.tls)
        return http.client.HTTPConnection(address, timeout=60)

    def request(self, method, path, body=None, **headers):
        """A header that is None is left out."""
        given = {k.replace("_", "-"): v for k, v in (self.headers | headers).items() if v}
        connection = self.connection()
        try:
            connection.request(method, path, body, given)
            return Page(connection.getresponse())
        finally:
            connection.close()

    def get(self, path, **query):
        return self.request("GET", f"{path}?{urlencode(query)}" if query else path)

    def post(self, path, form=(), **headers):
        usual = {"Origin": self.url, "Content_Type": "application/x-www-form-urlencoded"}
        return self.request("POST", path, urlencode(form), **usual | headers)

    def part(self, job, name, **query):
        page = self.get(f"/jobs/{job.id}/parts/{name}", **query)
        assert page.status == 200, page.text
        return page
