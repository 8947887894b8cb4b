import hashlib
import io
import tomllib

import pytest

from edge.cli.main import main
from edge.service.console.config import ConsoleConfig


def pipe(monkeypatch, data):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
    return main(["passphrase"])


def test_it_prints_a_config_line_with_a_salted_scrypt_hash(monkeypatch, capsys):
    hashes = set()
    for _ in range(2):
        assert pipe(monkeypatch, b"open the furnace\r\n") == 0
        hashes.add(ConsoleConfig(**tomllib.loads(capsys.readouterr().out)).passphrase_hash)
    assert len(hashes) == 2
    _, salt, key = hashes.pop().split(":")
    assert hashlib.scrypt(b"open the furnace", salt=bytes.fromhex(salt), n=16384, r=8, p=1, dklen=32).hex() == key


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "8 to 72"), (b"short\n", "8 to 72"), (b"x" * 999, "8 to 72"), (b"Gl\xfchofen 1\n", "ASCII")],
)
def test_one_that_is_weak_or_cannot_be_typed_is_refused(monkeypatch, capsys, data, cause):
    assert pipe(monkeypatch, data) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert cause in err


def test_on_a_terminal_it_asks_twice(monkeypatch, capsys):
    answers = iter(["open the furnace", "open the furnase"])
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("getpass.getpass", lambda _: next(answers))
    assert main(["passphrase"]) == 2
    assert "differ" in capsys.readouterr().err
