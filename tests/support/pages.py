"""Reads a report as a browser would."""

import base64
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

_VOID = {"meta", "img", "br"}


class Page(HTMLParser):
    """Fails on a tag that is not closed in order."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.figures, self.text, self._open = set(), [], {}, "", []
        self.feed(source.read_text(encoding="utf-8") if isinstance(source, Path) else source)
        assert not self._open

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.tags.add(tag)
        self.addresses += [found[name] for name in ("src", "href") if name in found]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(found["src"].partition(",")[2]))
            texts = svg.iter("{http://www.w3.org/2000/svg}text")
            self.figures.setdefault(found["alt"], []).append([text.text for text in texts])
        if tag not in _VOID:
            self._open.append(tag)

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        if self._open and self._open[-1] in ("math", "mrow", "msqrt"):
            assert not data.strip(), f"a browser does not show the bare {data!r}"
        if "style" not in self._open:
            self.text += data
