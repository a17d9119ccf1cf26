"""A folder's study.json: what the study is, and which seed its results have."""

from __future__ import annotations

import json
from typing import Any, NotRequired, TypedDict, cast

from gpustat.errors import GpustatError, log
from gpustat.study.store import Store

FORMAT_NAME, FORMAT_VERSION = "gpustat-study", 1


class Manifest(TypedDict):
    """The contents of a folder's study.json: the study's settings, and the list of its cells."""

    written_by: NotRequired[str]  # the version, from 0.3 on
    title: str
    seed: int
    reps: int
    stream_version: int
    warnings: list[str]
    notes: NotRequired[list[str]]
    test_names: NotRequired[dict[str, str]]  # by label, for tests that are declared with name=
    test_symbols: NotRequired[dict[str, str]]  # likewise, with latex=
    definition: Any
    replaced_definitions: NotRequired[list[Any]]
    runs: list[dict[str, Any]]
    cells: list[str]


class Damaged(GpustatError):
    """The error for a manifest that cannot be read. A run can write it again."""


def read_manifest(store: Store) -> Manifest | None:
    path = store.folder / "study.json"
    try:
        found = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise GpustatError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        found = None
    ours = isinstance(found, dict) and found.get("format") == FORMAT_NAME
    if not (ours or store.has_results):
        raise GpustatError(
            f"{path} is not gpustat's, so {store.folder} is not a study's folder: choose another."
        )
    if ours and isinstance(version := found.get("format_version"), int) and version != FORMAT_VERSION:
        raise GpustatError(
            f"{store.folder} has format version {version}, and this gpustat reads version {FORMAT_VERSION}: "
            "upgrade gpustat."
        )
    if fault := _fault(found) if ours else "it cannot be read":
        raise Damaged(
            f"{path} is damaged ({fault}); `gpustat study run` writes it again, and keeps the results."
        )
    manifest = cast(Manifest, found)
    _check_seed(store, manifest)
    return manifest


def _fault(found: dict[str, Any]) -> str | None:
    kinds = {
        "format_version": int,
        "title": str,
        "seed": int,
        "reps": int,
        "stream_version": int,
        "definition": dict,
    }
    for key, kind in kinds.items():
        if type(found.get(key)) is not kind:
            return f"its key {key!r} is missing or wrong"
    if not isinstance(found.get("written_by", ""), str):
        return "its key 'written_by' is wrong"
    for key in "test_names", "test_symbols":
        names = found.get(key, {})
        if not (isinstance(names, dict) and all(isinstance(name, str) for name in names.values())):
            return f"its key {key!r} is wrong"
    for key, kind in {
        "warnings": str,
        "cells": str,
        "runs": dict,
        "notes": str,
        "replaced_definitions": dict,
    }.items():
        listed = found.get(key, [] if key in ("notes", "replaced_definitions") else None)
        if not (isinstance(listed, list) and all(isinstance(item, kind) for item in listed)):
            return f"its key {key!r} is missing or wrong"
    if not found["runs"] or not all(
        isinstance(run.get(key), str) for run in found["runs"] for key in ("version", "backend")
    ):
        return "its key 'runs' is wrong"
    return None


def _check_seed(store: Store, manifest: Manifest) -> None:
    stated, other = (manifest["seed"], manifest["stream_version"]), None
    for other in store.origins():
        if other == stated:
            return
    if other:
        raise GpustatError(
            f"{store.folder / 'study.json'} says seed {stated[0]} and stream {stated[1]}, but the results "
            f"beside it were made with seed {other[0]} and stream {other[1]}: restore those, or delete the "
            "file and run again."
        )


def earlier_run(store: Store) -> tuple[Manifest | None, tuple[int, int] | None]:
    """The manifest if it is whole, and the seed and stream of the folder's results if it has any."""
    try:
        if manifest := read_manifest(store):
            return manifest, (manifest["seed"], manifest["stream_version"])
    except Damaged as error:
        log.warning("%s", error)
    origins = list(store.origins())
    return None, max(set(origins), key=origins.count, default=None)


def write_manifest(store: Store, manifest: Manifest) -> None:
    content = {"format": FORMAT_NAME, "format_version": FORMAT_VERSION, **manifest}
    store.write(store.folder / "study.json", json.dumps(content, indent=1, default=_plain).encode())


def as_stored(definition: Any) -> Any:
    return json.loads(json.dumps(definition, default=_plain))


def _plain(value: Any) -> Any:
    """A value that JSON can hold, in place of one that only a study given from Python can have."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, range) else repr(value)
