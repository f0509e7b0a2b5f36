"""The envelope of models and certificates: JSON with a format name, version and checksum."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ..core.errors import InputError
from .files import MAX_DEPTH, read_text, write_atomic

MAX_BYTES = 32 * 1024 * 1024

T = TypeVar("T")


def checksum(content: dict[str, Any]) -> str:
    """Detects damage. It is no signature: anyone can recompute it."""
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(canonical.encode()).hexdigest()


def wrap(kind: str, version: int, body: dict[str, Any]) -> dict[str, Any]:
    content = {"format": f"cbf-{kind}", "version": version, **body}
    return {**content, "checksum": checksum(content)}


def save(path: str | Path, document: dict[str, Any]) -> None:
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items()]
    write_atomic(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load(path: str | Path, kind: str, newest: int, build: Callable[[dict[str, Any]], T]) -> T:
    """Check the envelope, then hand the content to `build`."""
    text = read_text(path, MAX_BYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not a {kind}, or is damaged: it is not valid JSON") from None
    found = content.get("format") if isinstance(content, dict) else None
    if found != f"cbf-{kind}":
        other = f" (it is a {found[4:]})" if found in ("cbf-model", "cbf-certificate") else ""
        raise InputError(f"{path} is not a {kind}{other}")
    version = content.get("version")
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{path} has format version {version}, newer than this release reads ({newest});"
            " upgrade cbf_safety_filter"
        )
    try:
        _check_depth(content)
        if content.pop("checksum") != checksum(content):
            raise InputError("its checksum does not match")
        if version not in range(1, newest + 1):
            raise InputError("its version is not valid")
        return build(content)
    except KeyError as error:
        raise InputError(f"{path} is a damaged {kind}: {error} is missing") from None
    except (ValueError, TypeError, IndexError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is a damaged {kind}: {error}") from None


def _check_depth(content: Any) -> None:
    layer = [content]
    for _ in range(MAX_DEPTH):
        children = (item.values() if isinstance(item, dict) else item for item in layer)
        layer = [child for group in children for child in group if isinstance(child, dict | list)]
    if layer:
        raise InputError(f"it is nested deeper than the limit of {MAX_DEPTH}")
