"""What is slow to compute and does not depend on us, kept outside the repository.

A key holds only what the result depends on: the samples that went in, the versions
of the packages, and the code of the few files that did the work.
"""

from __future__ import annotations

import ast
import hashlib
import json
import os
import pickle
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pooch

from ._trial import Recording

_HASHED_SAMPLES = 20_000


def folder() -> Path:
    """Return where the results are kept."""
    chosen = os.environ.get("MNE_ICAPLUS_PEER_CACHE")
    return Path(chosen or pooch.os_cache("mne_icaplus_peers"))


def _digest(held: bytes) -> str:
    return hashlib.sha256(held).hexdigest()[:20]


@cache
def code_key(*names: str) -> str:
    """Hash some files of the proving ground, without their comments and layout."""
    dumps = []
    for name in names:
        tree = ast.parse((Path(__file__).parent / name).read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""
        dumps.append(ast.dump(tree))
    return _digest("".join(dumps).encode())


def recording_key(inst: Recording) -> str:
    """Hash what a method is given. Single precision hides the last bits' rounding."""
    data, info = inst.get_data(), inst.info
    samples = data.ravel()[:: 1 + data.size // _HASHED_SAMPLES]
    places = np.nan_to_num([channel["loc"][:3] for channel in info["chs"]])
    described = [
        data.shape,
        inst.ch_names,
        inst.get_channel_types(),
        [info[name] for name in ("sfreq", "highpass", "lowpass", "line_freq", "bads")],
        np.round(inst.annotations.onset, 3).tolist() if inst.annotations else [],
    ]
    numbers = np.r_[samples, places.ravel()].astype(np.float32)
    return _digest(numbers.tobytes() + repr(described).encode())


def cached(kind: str, key: Sequence[Any], compute: Callable[[], Any]) -> Any:
    """Return what is stored under this key, or compute and store it."""
    path = folder() / kind / f"{_digest(json.dumps(key).encode())}.pickle"
    if path.exists():
        return pickle.loads(path.read_bytes())
    result = compute()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}")
    partial.write_bytes(pickle.dumps(result))
    partial.replace(path)
    return result
