"""From a stream of bytes in any encoding to batches of lines, as soon as they arrive."""

import codecs
import io
from collections.abc import Iterator, Sequence

from symfdi.logs.findings import Findings

CHUNK_BYTES = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949)),
    *("cp950", "cp850", "mac-roman"),
)


def line_batches(
    stream: io.BufferedIOBase, expected: Sequence[str], findings: Findings
) -> Iterator[list[str]]:
    """`expected` holds words that the text should contain; they identify a code page."""
    data = stream.read1(CHUNK_BYTES)
    while 0 < len(data) < 4 and (more := stream.read1(CHUNK_BYTES)):
        data += more
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(_encoding(data, expected))("replace"), translate=True
    )
    rest, at_start = "", True
    while data:
        text = rest + decoder.decode(data)
        if (at_start and "\0" in text[:200].rstrip("\0")) or len(rest) > CHUNK_BYTES:
            raise findings.error(
                "this is not a table in a format that can be read",
                "Save the log as CSV, Parquet, .xlsx, .mat, .npy, .npz, MDF, TDMS or ULog.",
            )
        *lines, rest = text.replace("\0", "").split("\n")  # a power cut leaves zeros
        at_start = False
        if lines:
            yield lines
        data = stream.read1(CHUNK_BYTES)
    if rest := rest + decoder.decode(b"", final=True):
        yield rest.split("\n")


def _encoding(start: bytes, expected: Sequence[str]) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    head = start[:65536]
    even, odd = head[::2], head[1::2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so only the headers depend on this choice.
        def recognised(page: str) -> int:
            text = head.decode(page, "replace").casefold()
            return sum(word.casefold() in text for word in expected)

        return max(_CODE_PAGES, key=recognised)
    return "utf-8"
