"""A file that grows beside the hot path, survives a crash, and outlasts a full disk."""

import contextlib
import threading
import time
from pathlib import Path

FLUSH_S = 0.2
_WARN_EVERY_S = 60.0
_MAX_WAITING_BYTES = 64 << 20


class AppendFile:
    """Creates `path`, and refuses one that exists. The file only ever ends at the end of a record.

    While the disk refuses, records wait in memory and are tried again. Beyond a limit, new ones are lost.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_incomplete = False
        self._file = path.open("xb", buffering=0)
        self._size = 0
        self._waiting: list[bytes] = []
        self._n_waiting_bytes = 0
        self._failure: OSError | None = None
        self._warned_at: float | None = None
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def write(self, record: bytes, essential: bool = False) -> None:
        """Never waits. An `essential` record, without which later ones make no sense, is never dropped."""
        with self._lock:
            if essential or self._n_waiting_bytes < _MAX_WAITING_BYTES:
                self._waiting.append(record)
                self._n_waiting_bytes += len(record)
            else:
                self.is_incomplete = True

    def take_warning(self) -> str | None:
        """Says that writing fails, again every minute, and that it works again."""
        failure = self._failure
        if failure is None:
            if self._warned_at is None:
                return None
            self._warned_at = None
            lost = "Part of it is lost" if self.is_incomplete else "Nothing was lost"
            return f"{self.path} is being written again. {lost}."
        if self._warned_at is not None and time.monotonic() - self._warned_at < _WARN_EVERY_S:
            return None
        self._warned_at = time.monotonic()
        return (
            f"NOT SAVING {self.path}: {failure.strerror or failure}. The analysis goes on. "
            "Free some space now, and saving resumes by itself."
        )

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self.is_incomplete |= bool(self._waiting)
        with contextlib.suppress(OSError):
            self._file.close()

    def _run(self) -> None:
        while not self._closing.wait(FLUSH_S):
            self._flush()
        self._flush()

    def _flush(self) -> None:
        with self._lock:
            records = self._waiting[:]
        n_written, size_before = 0, self._size
        try:
            for record in records:
                self._append(record)
                n_written += 1
            self._failure = None
        except OSError as error:
            self._failure = error
            with contextlib.suppress(OSError):
                self._file.truncate(self._size)
                self._file.seek(self._size)
        with self._lock:
            del self._waiting[:n_written]
            self._n_waiting_bytes -= self._size - size_before

    def _append(self, record: bytes) -> None:
        rest = memoryview(record)
        while rest:
            rest = rest[self._file.write(rest) :]
        self._size += len(record)
