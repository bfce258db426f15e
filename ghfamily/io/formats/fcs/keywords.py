"""The TEXT segment: keywords and their values, between delimiters."""

import math
import re
from collections.abc import Iterator, Mapping

_STANDARD = re.compile(r"\s*\$[A-Z][A-Z0-9_]*\s*", re.IGNORECASE)
_PADDING = " \t\r\n\x00"


class Keywords(dict[str, str]):
    """Keywords in upper case. One with an empty value is absent."""

    def required(self, key: str) -> str:
        """The value of a keyword without which the events cannot be read."""
        if key not in self:
            raise ValueError(f"the FCS keyword {key} is missing")
        return self[key]

    def number(self, key: str, default: float | None = None) -> float:
        """A finite number. Some programs write it with their country's decimal comma."""
        if key not in self and default is not None:
            return default
        text = self.required(key)
        try:
            if math.isfinite(value := float(text.replace(",", "."))):
                return value
        except ValueError:
            pass
        raise ValueError(f"the FCS keyword {key} is {text[:40]!r}, which is not a number")

    def count(self, key: str, default: int | None = None) -> int:
        """A whole number that is not negative."""
        value = self.number(key, default)
        if value < 0 or value != int(value):
            raise ValueError(f"the FCS keyword {key} is {self[key]!r}, which is not a count")
        return int(value)


def parse(segment: bytes) -> Keywords:
    """Read a segment, whose first byte is its delimiter.

    The standard doubles a delimiter inside a value, and so forbids empty values. Instruments
    write those anyway, and some leave a delimiter in a value single. A doubled delimiter after a
    keyword is therefore an empty value, and a standard keyword always starts a new pair.
    """
    delimiter, tokens = chr(segment[0]), list(_tokens(segment))
    pairs: list[list[str]] = []
    in_value = False
    for k, (text, run) in enumerate(tokens):
        before_keyword = k + 1 < len(tokens) and bool(_STANDARD.fullmatch(tokens[k + 1][0]))
        if in_value:
            pairs[-1][1] += text + delimiter * (run // 2)
            in_value = run % 2 == 0 and not before_keyword
        elif pairs and run == 1 and before_keyword and not _STANDARD.fullmatch(text):
            pairs[-1][1] += delimiter + text
        else:
            pairs.append([text, delimiter * ((run - 1) // 2)])
            in_value = run % 2 == 1 and not (before_keyword and _is_structural(tokens[k + 1][0]))
    trimmed = ((key.strip(_PADDING).upper(), value.strip(_PADDING)) for key, value in pairs)
    return Keywords((key, value) for key, value in trimmed if key and value)


def _tokens(segment: bytes) -> Iterator[tuple[str, int]]:
    """Each stretch of text, and the number of delimiters after it."""
    mark = re.escape(segment[:1])
    for text, run in re.findall(b"([^%s]+)(%s*)" % (mark, mark), segment):
        try:
            yield text.decode(), len(run) or 1
        except UnicodeDecodeError:  # before version 3.1, each instrument used its own code page
            yield text.decode("latin-1"), len(run) or 1


def _is_structural(text: str) -> bool:
    """Whether this can only be a keyword, and not a value that begins with a dollar sign."""
    pattern = r"\$(P\d+[A-Z]+|PAR|TOT|MODE|DATATYPE|BYTEORD|NEXTDATA|SPILLOVER|(BEGIN|END)[A-Z]+)"
    return bool(re.fullmatch(pattern, text.strip().upper()))


def encode(keywords: Mapping[str, str]) -> bytes:
    """A segment whose delimiter is in no value, since readers disagree about doubled ones."""
    texts = [text for pair in keywords.items() if pair[1] for text in pair]
    used = set("".join(texts))
    delimiter = next((mark for mark in "/|!~\x0c" if mark not in used), "\x1e")
    return delimiter.join(["", *(text.replace(delimiter, " ") for text in texts), ""]).encode()
