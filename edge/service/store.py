"""The state file: one SQLite database with the journal, each loop's memory and its recent samples."""

import fcntl
import json
import math
import os
import sqlite3
import threading
import uuid
import zlib
from array import array
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import count as count_from
from pathlib import Path
from typing import Any, Self

from edge.service.access import Entry, Reading

FILE_NAME = "state.db"
FORMAT_VERSION = 1
MAX_JOURNAL = 100_000  # entries: over a year of one busy loop, in about 20 MB
OWN_COLUMNS = 5  # time, pv, setpoint, output and manual, before the disturbances
_APPLICATION_ID = int.from_bytes(b"edgt")
_DAMAGED = FILE_NAME + ".damaged-"
_SCHEMA = f"""
BEGIN;
CREATE TABLE meta (identity TEXT NOT NULL);
CREATE TABLE journal (
    id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL, loop TEXT, reason TEXT, text TEXT, outcome TEXT, data TEXT);
CREATE TABLE loops (name TEXT PRIMARY KEY, wiring TEXT, period_s REAL, disturbances TEXT);
CREATE TABLE memories (loop TEXT, wiring TEXT, memory TEXT, PRIMARY KEY (loop, wiring));
CREATE TABLE samples (loop TEXT, last INTEGER, disturbances TEXT, rows BLOB, PRIMARY KEY (loop, last));
INSERT INTO meta VALUES (:identity);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class StoreError(Exception):
    """The state cannot be used at all. The message says why."""


@dataclass(frozen=True)
class StoredLoop:
    name: str
    wiring: str  # a digest of its points, so that a memory is never applied to another controller
    period_s: float
    disturbances: tuple[str, ...]


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples of one loop, row after row."""

    loop: StoredLoop
    last: int  # how many samples the loop has ever had, with these
    rows: bytes  # doubles


def is_damage(error: Exception) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def as_readings(rows: Sequence[float], stored: Sequence[str], wanted: Sequence[str]) -> list[Reading]:
    """`stored` names the disturbances in `rows`, and `wanted` those in the result."""
    width = OWN_COLUMNS + len(stored)
    time, pv, setpoint, output, manual, *rest = (rows[column::width] for column in range(width))
    columns = [rest[stored.index(name)] if name in stored else [math.nan] * len(time) for name in wanted]
    disturbances = zip(*columns, strict=True) if columns else [()] * len(time)
    return list(map(Reading, time, pv, setpoint, output, map(bool, manual), disturbances))


class StateReader:
    """Read-only, and safe beside a running service. Raises StoreError."""

    def __init__(self, state_dir: Path) -> None:
        self.path, self._lock = state_dir / FILE_NAME, threading.RLock()
        self._db = self._connect()

    def _connect(self) -> sqlite3.Connection:
        if not self.path.is_file():
            raise StoreError(f"there is no state in {self.path.parent}: the service has not run with this config")
        # With no log beside it the file is complete, and can be read where nothing can be created.
        alone = not os.access(self.path.parent, os.W_OK) and not Path(f"{self.path}-wal").exists()
        try:
            db = sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=ro&immutable={alone:d}", uri=True)
            self._check_format(db)
        except sqlite3.Error as error:
            raise StoreError(f"cannot read {self.path}: {error}") from None
        return db

    def _check_format(self, db: sqlite3.Connection) -> None:
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise _damage("it is not an edgetune state file")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT_VERSION:
            raise StoreError(f"{self.path} is in format {version}; this edgetune reads format {FORMAT_VERSION}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _query(self, sql: str, *values: object) -> list[Any]:
        try:
            with self._lock:
                return self._db.execute(sql, values).fetchall()
        except sqlite3.Error as error:
            raise StoreError(f"cannot read {self.path}: {error}") from error

    def loops(self) -> dict[str, StoredLoop]:
        rows = self._query("SELECT * FROM loops ORDER BY name")
        return {name: StoredLoop(name, wiring, period_s, tuple(json.loads(d))) for name, wiring, period_s, d in rows}

    def memory(self, loop: StoredLoop) -> dict[str, Any] | None:
        """Raises ValueError for one that is not JSON."""
        rows = self._query("SELECT memory FROM memories WHERE loop = ? AND wiring = ?", loop.name, loop.wiring)
        return json.loads(rows[0][0]) if rows else None

    def journal(self, loop: str | None = None, count: int = MAX_JOURNAL) -> list[Entry]:
        """The latest entries, oldest first: of one loop and of the service itself, or all."""
        sql = "SELECT * FROM journal WHERE ?1 IS NULL OR loop IN (?1, '') ORDER BY id DESC LIMIT ?2"
        return [_entry(row) for row in reversed(self._query(sql, loop, count))]

    def journal_after(self, id: int, limit: int) -> list[Entry]:
        return [_entry(row) for row in self._query("SELECT * FROM journal WHERE id > ? ORDER BY id LIMIT ?", id, limit)]

    def sample_count(self, loop: str) -> int:
        """How many samples the loop has ever stored."""
        return int(self._query("SELECT coalesce(max(last), 0) FROM samples WHERE loop = ?", loop)[0][0])

    def readings(self, loop: str, count: int | None = None, until: int | None = None) -> list[Reading]:
        """The last `count` samples up to number `until`, oldest first; by default all."""
        if not (stored := self.loops().get(loop)):
            return []
        until = self.sample_count(loop) if until is None else until
        after = 0 if count is None else until - count
        readings: list[Reading] = []
        sql = "SELECT last, disturbances, rows FROM samples WHERE loop = ? AND last > ? ORDER BY last"
        for last, names, packed in self._query(sql, loop, after):
            with suppress(zlib.error, ValueError, TypeError):  # a damaged chunk is a gap
                chunk = as_readings(array("d", zlib.decompress(packed)), json.loads(names), stored.disturbances)
                before = last - len(chunk)
                readings += chunk[max(after - before, 0) : max(until - before, 0)]
                if last >= until:
                    break
        return readings


class Store(StateReader):
    """The service's own handle. Safe from any thread."""

    def __init__(self, state_dir: Path) -> None:
        try:
            state_dir.mkdir(parents=True, exist_ok=True)
            self._guard = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise StoreError(f"cannot use {state_dir} as the state directory: {error.strerror}") from None
        self._inode, self._unusable = 0, ""
        try:
            fcntl.flock(self._guard, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the kernel frees it, however we end
            super().__init__(state_dir)
        except BlockingIOError:
            os.close(self._guard)
            raise StoreError(f"another edgetune is already running on {state_dir}") from None
        except StoreError:
            os.close(self._guard)
            raise

    def _connect(self) -> sqlite3.Connection:
        try:
            try:
                return self._open(str(self.path))
            except sqlite3.DatabaseError as error:
                if not is_damage(error):
                    raise
            self._set_aside()
            return self._open(str(self.path))
        except (sqlite3.Error, OSError) as error:
            self._unusable = f"{self.path} cannot be opened ({error}); mend that and restart"
            return self._open(":memory:")

    def _open(self, name: str) -> sqlite3.Connection:
        if os.path.isfile(name) and os.path.getsize(name):
            self._inspect(name)
        db = sqlite3.connect(name, isolation_level=None, check_same_thread=False)
        try:
            # A write-ahead log lets readers in, and needs one sync for a commit. It is cut back to 1 MB after use.
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 1048576")
            if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                db.executescript(_SCHEMA.replace(":identity", f"'{uuid.uuid4().hex}'"))
            self.identity: str = db.execute("SELECT identity FROM meta").fetchone()[0]
            self._inode = 0 if self._unusable else os.stat(name).st_ino
        except BaseException:
            db.close()
            raise
        return db

    def _inspect(self, name: str) -> None:
        """Read-only, so that a file that is not ours, or is damaged, stays as it was found."""
        with closing(sqlite3.connect(f"{Path(name).absolute().as_uri()}?mode=ro", uri=True)) as db:
            try:
                if db.execute("SELECT 1 FROM sqlite_master").fetchone():
                    self._check_format(db)
                    for table in ("meta", "loops", "memories", "journal"):  # the samples would take too long
                        if db.execute(f"PRAGMA quick_check({table})").fetchone()[0] != "ok":
                            raise _damage(f"its table {table} is damaged")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode == sqlite3.SQLITE_ERROR:  # a table is missing
                    raise _damage(str(error)) from None
                if error.sqlite_errorcode != sqlite3.SQLITE_READONLY_ROLLBACK:  # cut off while it was being created
                    raise

    def _set_aside(self) -> None:
        aside = next(path for n in count_from(1) if not (path := self.path.with_name(f"{_DAMAGED}{n}")).exists())
        for suffix in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                os.rename(f"{self.path}{suffix}", f"{aside}{suffix}")

    def start_afresh(self) -> None:
        """After damage is found in use: set the file aside, and go on with a new one."""
        with self._lock:
            with suppress(OSError):
                self._set_aside()  # first, because closing would fold the log into the damaged file
            with suppress(sqlite3.Error):
                self._db.close()
            self._db = self._connect()

    def problem(self) -> str:
        """Why the record of past writes cannot be relied on; or empty."""
        if aside := min(self.path.parent.glob(f"{_DAMAGED}*"), default=None):
            return f"the state file was damaged; check the controller's settings, then move {aside}* elsewhere"
        return self._unusable

    def close(self) -> None:
        with suppress(sqlite3.Error):
            super().close()
        os.close(self._guard)

    @contextmanager
    def transaction(self, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """All or nothing. A durable one has reached the disk when it ends; another may be lost to a power cut."""
        with self._lock:
            self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self._db.execute("BEGIN IMMEDIATE")
            try:
                yield self._db
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    def save(
        self, entries: Sequence[Entry], memories: dict[StoredLoop, str], chunks: Sequence[Chunk], keep_s: float
    ) -> None:
        """One transaction. Entries get their ids here. Samples older than `keep_s` of running are dropped."""
        with self.transaction(durable=bool(entries)) as db:
            rows = [(e.time, e.loop, e.reason, e.text, e.outcome, e.data and json.dumps(e.data)) for e in entries]
            if rows:
                db.executemany("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?, ?, ?)", rows)
                db.execute("DELETE FROM journal WHERE id <= last_insert_rowid() - ?", (MAX_JOURNAL,))
            for loop in {*memories, *(chunk.loop for chunk in chunks)}:
                row = loop.name, loop.wiring, loop.period_s, json.dumps(loop.disturbances)
                if row != db.execute("SELECT * FROM loops WHERE name = ?", row[:1]).fetchone():
                    db.execute("REPLACE INTO loops VALUES (?, ?, ?, ?)", row)
            db.executemany(
                "REPLACE INTO memories VALUES (?, ?, ?)", [(k.name, k.wiring, m) for k, m in memories.items()]
            )
            for chunk in chunks:
                loop, packed = chunk.loop, zlib.compress(chunk.rows, 1)
                db.execute(
                    "REPLACE INTO samples VALUES (?, ?, ?, ?)",
                    (loop.name, chunk.last, json.dumps(loop.disturbances), packed),
                )
                db.execute(
                    "DELETE FROM samples WHERE loop = ? AND last <= ?", (loop.name, chunk.last - keep_s / loop.period_s)
                )
        if self._inode and not (self.path.exists() and self.path.stat().st_ino == self._inode):
            raise _damage("it was removed or replaced while in use")


def _damage(cause: str) -> sqlite3.DatabaseError:
    error = sqlite3.DatabaseError(cause)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error


def _entry(row: Sequence[Any]) -> Entry:
    id, time, loop, reason, text, outcome, data = row
    return Entry(id, time, loop, reason, text, outcome, json.loads(data) if data else None)
