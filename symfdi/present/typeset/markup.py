"""Pieces of HTML. What a user wrote enters only through `escaped`."""

import html
import re
from collections.abc import Iterable, Sequence

# Controls, direction overrides, and what UTF-8 or XML cannot hold.
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
STYLE = """
.symfdi table { border-collapse: collapse; margin: 0.6em 0; }
.symfdi th, .symfdi td { text-align: left; vertical-align: baseline; padding: 0.2em 0.7em; }
.symfdi math {
  font-family: "Cambria Math", "STIX Two Math", "Latin Modern Math", "DejaVu Math TeX Gyre", math;
}
.symfdi .equations td:first-child { text-align: right; white-space: nowrap; padding-right: 0; }
.symfdi .equations td { padding: 0.3em; }
.symfdi .equations math { margin: 0.15em 0; }
.symfdi .marks td, .symfdi .marks thead th { text-align: center; padding: 0.2em 0.45em; }
.symfdi .failed { background: #d55e0030; font-weight: 600; }
.symfdi .aside { opacity: 0.72; font-size: 0.9em; }
"""


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def escaped(text: object) -> str:
    return html.escape(printable(str(text)))


def element(tag: str, text: object, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escaped(text)}</{tag}>"


def table(head: Sequence[str], rows: Iterable[Iterable[str]], kind: str = "data") -> str:
    """`head` is text, and each row is a run of finished cells."""
    top = f"<thead><tr>{''.join(element('th', cell) for cell in head)}</tr></thead>" if head else ""
    body = "\n".join(f"<tr>{''.join(row)}</tr>" for row in rows)
    return f'<div class="wide"><table class="{kind}">{top}<tbody>\n{body}</tbody></table></div>'


def notebook_cell(body: str) -> str:
    """The classes keep MathJax from reading a user's dollar signs as mathematics."""
    return f'<style>{STYLE}</style><div class="symfdi tex2jax_ignore mathjax_ignore">{body}</div>'
