import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldio.terminal import MAX_LINE, LineEditor, printable


def typed(data):
    editor = LineEditor()
    return [editor.press(byte) for byte in data]


def lines(data):
    return [key.line for key in typed(data) if key.line is not None]


@pytest.mark.parametrize("ending", [b"\r", b"\n", b"\r\n", b"\n\r", b"\r\0"])
def test_any_line_ending_ends_one_line(ending):
    assert lines(b"a" + ending + ending + b"b" + ending) == ["a", "", "b"]


@pytest.mark.parametrize(
    ("data", "line"),
    [
        (b"wx\bhy\r", "why"),
        (b"\x7f\x7fwx\x7fhy\r", "why"),
        (b"accept\x15why\r", "why"),
        (b"accept\x03", ""),
        (b"w\x1b[Ah\x1bOP\x1b[15;2~y\r", "why"),
        (b"loop\ta\r", "loop a"),
        (b"setpoint 1\xb50\r", "setpoint 1?0"),
        (b"setpoint 1\x000\r", "setpoint 1?0"),
        (b"setpoint 1\x1b50\r", "setpoint 1?50"),
        (b"setpoint 15\x1b[0\r", "setpoint 15?"),
    ],
)
def test_editing_and_noise(data, line):
    assert lines(data) == [line]


def test_an_endless_line_is_dropped_whole_and_not_echoed():
    keys = typed(b"accept" + b" " * 10_000 + b"x\b\rwhy\r")
    assert [(key.line, key.too_long) for key in keys if "\n" in key.echo] == [(None, True), ("why", False)]
    assert len("".join(key.echo for key in keys)) < MAX_LINE + 20


def test_ctrl_d_ends_only_an_empty_line():
    assert [key.end for key in typed(b"a\x04\r\x04")] == [False, False, False, True]


def test_control_characters_are_neutralised():
    assert printable("Öfen\x1b[2J\x9b\x07\r\n\u202ex") == "Ofen?[2J??  ?x"


@settings(derandomize=True, deadline=None)
@given(st.text())
def test_printable_is_printable_ascii(text):
    assert all(" " <= c <= "~" for c in printable(text))
