"""A study's folder. docs/studies.md describes the format.

Chunk and row files are written atomically and named by their content's checksum, so a damaged
one is noticed and computed again.
"""

from __future__ import annotations

import base64
import hashlib
import json
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from gpustat.engine.quantiles import Window
from gpustat.engine.summaries import Overflow
from gpustat.errors import GpustatError, log
from gpustat.files import write_atomically


def encode(summary: Any) -> dict[str, Any]:
    if isinstance(summary, Overflow):
        return {"overflow": summary.replications}
    if not isinstance(summary, Window):
        return {"counts": summary.tolist()}
    floats = np.concatenate([[summary.low, summary.high], summary.values]).astype("<f8")
    repeats = np.flatnonzero(summary.counts > 1)
    return {
        "seen": summary.seen,
        "below": summary.below,
        "window": base64.b64encode(floats.tobytes()).decode(),
        "repeats": [repeats.tolist(), summary.counts[repeats].tolist()],
    }


def decode(record: dict[str, Any]) -> Any:
    if "overflow" in record:
        return Overflow(record["overflow"])
    if "counts" in record:
        return np.array(record["counts"], dtype=np.int64)
    floats = np.frombuffer(base64.b64decode(record["window"]), dtype="<f8")
    counts = np.ones(len(floats) - 2, dtype=np.int64)
    counts[record["repeats"][0]] = record["repeats"][1]
    return Window(record["seen"], float(floats[0]), float(floats[1]), record["below"], floats[2:], counts)


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


class Store:
    """A study's folder: its manifest, its finished rows, and the summaries of its chunks."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise GpustatError(f"a study's folder is a path, not a {type(folder).__name__}.")
        self.folder = Path(folder)
        self.damaged: set[Path] = set()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the folder for one run. The system frees the lock however the process ends."""
        from filelock import FileLock, Timeout

        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.folder / "run.lock")
            lock.acquire(timeout=0)
        except Timeout:
            raise GpustatError(
                f"another run is using {self.folder}: wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise GpustatError(
                f"cannot use the folder {self.folder}: {error.strerror}. Choose another --out."
            ) from None
        try:
            for pattern in (".*.partial", "chunks/.*.partial", "rows/.*.partial"):
                for leftover in self.folder.glob(pattern):
                    leftover.unlink()
            yield
            for path in self.damaged:
                path.unlink(missing_ok=True)
        finally:
            lock.release()

    @property
    def own_paths(self) -> list[Path]:
        return [self.folder / name for name in ("study.json", "rows", "chunks")]

    @property
    def has_results(self) -> bool:
        return any(path.is_dir() for path in self.own_paths[1:])

    def origins(self) -> Iterator[tuple[int, int]]:
        """The seed and stream of each stored file that records them."""
        for pattern in ("chunks/*.json", "rows/*.json"):
            for content in map(self._read, self.folder.glob(pattern)):
                if "seed" in content:
                    yield (
                        content["seed"],
                        content.get("stream", 2 if "random-stream=2" in content.get("sampling", "") else 1),
                    )

    def read_rows(self) -> dict[str, Any]:
        rows = {}
        for path in sorted(self.folder.glob("rows/*.json")):
            rows.update(self._read(path).get("rows", {}))
        return rows

    def write_rows(self, rows: dict[str, Any], seed: int, stream: int) -> None:
        self._put("rows", "rows", {"seed": seed, "stream": stream, "rows": rows})

    @cached_property
    def _chunks(self) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for path in sorted(self.folder.glob("chunks/*.json")):
            found[path.stem.partition("-")[0]].append(path)
        return found

    @property
    def has_chunks(self) -> bool:
        return bool(self._chunks)

    def has_chunk(self, name: str) -> bool:
        return name in self._chunks

    def read_chunk(self, name: str) -> dict[str, Any]:
        """Encoded summaries by key. A chunk has one file for each run that asked something new of it."""
        summaries = {}
        for path in self._chunks.get(name, ()):
            summaries.update(self._read(path).get("summaries", {}))
        return summaries

    def write_chunk(self, name: str, content: dict[str, Any]) -> None:
        self._chunks[name].append(self._put("chunks", name, content))

    def _read(self, path: Path) -> dict[str, Any]:
        try:
            data = path.read_bytes()
            if path.stem.endswith(_checksum(data)):
                return dict(json.loads(data))
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise GpustatError(f"cannot read {path}: {error.strerror}.") from None
        if path not in self.damaged:
            log.warning("%s is damaged; a run computes its part again", path)
            self.damaged.add(path)
        return {}

    def _put(self, subfolder: str, name: str, content: dict[str, Any]) -> Path:
        data = json.dumps(content, separators=(",", ":")).encode()
        path = self.folder / subfolder / f"{name}-{_checksum(data)}.json"
        self.write(path, data)
        self.damaged.discard(path)
        return path

    def write(self, path: Path, data: bytes) -> None:
        try:
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, data)
        except OSError as error:
            raise GpustatError(
                f"cannot write in {self.folder}: {error.strerror}. What was finished is kept: "
                "fix that, and the same command resumes."
            ) from None


class RowWriter:
    """Rows that come in a rush share a file. Any that are lost in a crash are made again from the chunks."""

    PAUSE = 0.1  # seconds

    def __init__(self, store: Store, seed: int, stream: int) -> None:
        self.write = partial(store.write_rows, seed=seed, stream=stream)
        self.waiting: dict[str, Any] = {}
        self.due = 0.0

    def add(self, rows: dict[str, Any]) -> None:
        self.waiting |= rows
        if time.monotonic() > self.due:
            self.close()

    def close(self) -> None:
        if rows := self.waiting:
            self.waiting, self.due = {}, time.monotonic() + self.PAUSE
            self.write(rows)
