"""A plain ASCII terminal: text that is safe to show on it, and lines typed at it."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

WIDTH = 79  # some terminals wrap by themselves on reaching column 80
MAX_LINE = 120  # longer than any command; what goes past it is noise
INTERRUPT, END_OF_INPUT, KILL_LINE, ESCAPE = "\x03", "\x04", "\x15", "\x1b"
RUB_OUT = "\b \b"
MAX_ESCAPE = 8  # the longest sequence that a key sends


def printable(text: str) -> str:
    """One line of printable ASCII. Accents are dropped; any other character that is not, controls too, becomes "?"."""
    if text.isascii() and text.isprintable():
        return text
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else " " if c in "\t\r\n" else "?" for c in letters)


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


@dataclass(frozen=True)
class Key:
    """What one byte from the terminal led to."""

    echo: str = ""
    line: str | None = None  # a finished line
    too_long: bool = False  # a line ended, and was thrown away
    end: bool = False  # Ctrl-D on an empty line


class LineEditor:
    """Takes any line ending, backspace, Ctrl-U and Ctrl-C, and passes over cursor keys.

    Noise enters the line as "?". Dropping it instead could turn a damaged "setpoint 150" into a valid "setpoint 10".
    """

    def __init__(self) -> None:
        self.hidden = False  # no echo, for a passphrase
        self._text = ""
        self._too_long = False
        self._escape = ""
        self._previous = ""

    def press(self, byte: int) -> Key:
        char = chr(byte)
        previous, self._previous = self._previous, char
        if previous + char in ("\r\n", "\r\0", "\n\r"):
            self._previous = ""
            return Key()
        if not self._escape:
            return self._edit(char)
        sequence, self._escape = self._escape + char, ""
        if sequence[1] in "[O" and len(sequence) <= MAX_ESCAPE:
            if len(sequence) == 2 or char in "0123456789;":
                self._escape = sequence
                return Key()
            if "@" <= char <= "~":
                return Key()
        echo = self._type("?").echo
        key = self._edit(char)
        return Key(echo + key.echo, key.line, key.too_long)

    def _edit(self, char: str) -> Key:
        if char in "\r\n" + INTERRUPT:
            text, too_long = self._text, self._too_long
            self._text, self._too_long = "", False
            if char == INTERRUPT:
                return Key("\r\n", "")
            return Key("\r\n", too_long=True) if too_long else Key("\r\n", text)
        if char in "\b\x7f" + KILL_LINE:
            count = len(self._text) if char == KILL_LINE else min(1, len(self._text))
            self._text = self._text[: len(self._text) - count]
            self._too_long &= bool(self._text)
            return Key("" if self.hidden else RUB_OUT * count)
        if char == END_OF_INPUT and not self._text:
            return Key("\r\n", end=True)
        if char == ESCAPE:
            self._escape = char
            return Key()
        return self._type(char if " " <= char <= "~" else " " if char == "\t" else "?")

    def _type(self, char: str) -> Key:
        if len(self._text) == MAX_LINE:
            self._too_long = True
            return Key()
        self._text += char
        return Key("" if self.hidden else char)
