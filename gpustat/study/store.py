"""A study's folder. docs/studies.md describes the format.

Chunk and row files are written atomically and named by their content's checksum, so a damaged
one is noticed and computed again.
"""

from __future__ import annotations

import base64
import hashlib
import json
import logging
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpustat.engine.quantiles import Window
from gpustat.engine.summaries import Overflow
from gpustat.errors import GpustatError
from gpustat.results.files import write_atomically

FORMAT_NAME, FORMAT_VERSION = "gpustat-study", 1
log = logging.getLogger("gpustat")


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
    def __init__(self, folder: str | os.PathLike[str]) -> None:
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

    def read_manifest(self) -> dict[str, Any] | None:
        """None if there is none, or if it is damaged and the next run can write it again."""
        path = self.folder / "study.json"
        try:
            manifest = json.loads(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise GpustatError(f"cannot read {path}: {error.strerror}.") from None
        except ValueError:
            if (self.folder / "chunks").is_dir():
                log.warning("%s is damaged; `gpustat study run` writes it again", path)
                return None
            manifest = None
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT_NAME:
            raise GpustatError(
                f"{path} is not gpustat's, so {self.folder} is not a study's folder: choose another."
            )
        if manifest.get("format_version") != FORMAT_VERSION:
            raise GpustatError(
                f"{self.folder} has format version {manifest.get('format_version')}, and this gpustat reads "
                f"version {FORMAT_VERSION}: upgrade gpustat."
            )
        return manifest

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        content = {"format": FORMAT_NAME, "format_version": FORMAT_VERSION, **manifest}
        self._write(self.folder / "study.json", json.dumps(content, indent=1, default=_plain).encode())

    def read_rows(self) -> dict[str, dict[str, Any]]:
        rows = {}
        for path in sorted(self.folder.glob("rows/*.json")):
            rows.update(self._read(path).get("rows", {}))
        return rows

    def write_rows(self, rows: dict[str, dict[str, Any]]) -> None:
        self._put("rows", "rows", {"rows": rows})

    @cached_property
    def _chunks(self) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for path in sorted(self.folder.glob("chunks/*.json")):
            found[path.stem.partition("-")[0]].append(path)
        return found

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
        self._write(path, data)
        self.damaged.discard(path)
        return path

    def _write(self, path: Path, data: bytes) -> None:
        try:
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, data)
        except OSError as error:
            raise GpustatError(
                f"cannot write in {self.folder}: {error.strerror}. What was finished is kept: "
                "fix that, and the same command resumes."
            ) from None


def _plain(value: Any) -> Any:
    """For what a study given from Python may hold."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, range) else repr(value)
