"""Compile the kernels for this processor, cache their machine code, and call them.

The cache only saves time: a read-only folder or a damaged file costs a compilation.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import __version__ as llvmlite_version
from llvmlite import binding as llvm
from pooch import os_cache

from ..._base import Array, Workspace, aligned_empty, block_means

_DIGEST_BYTES = 32


def cached_code(description: str, compile_code: Callable[[], bytes]) -> bytes:
    """Return the code that fits the description and this folder's sources."""
    try:
        sources = sorted(Path(__file__).parent.glob("*.py"))
        recipe = b"".join(each.read_bytes() for each in sources)
        name = sha256(recipe + description.encode()).hexdigest()[:32]
        path = os_cache("mne_icaplus_kernels") / f"{name}.o"
    except (OSError, RuntimeError):  # the second is a user with no home
        return compile_code()
    if not recipe:  # frozen into an application, where versions look alike
        return compile_code()
    with suppress(OSError):
        stored = path.read_bytes()
        if sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
            return stored[_DIGEST_BYTES:]
    code = compile_code()
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.write_bytes(sha256(code).digest() + code)
    return code


# Rows summed in float32. Three such tiles of 64 components stay in the cache, and
# a product of as many factors up to 2 stays within float32's range.
_TILE = 96


class Processor:
    """The kernels for one instruction set: "native", "avx2" or "baseline"."""

    def __init__(self, instructions: str) -> None:
        llvm.check_jit_execution()
        if llvm.llvm_version_info < (20,):  # later ones do it themselves, and object
            llvm.initialize()
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        self._triple = llvm.get_process_triple()
        self._name, features = llvm.get_host_cpu_name(), _host_features()
        if instructions == "baseline":
            self._name, features = "", {}
        elif instructions == "avx2" and features.get("avx512f"):
            self._name, features = "haswell", {"fma": True}
        self._features = ",".join(
            "-+"[is_on] + name for name, is_on in sorted(features.items())
        )
        self.lanes = 16 if features.get("avx512f") else 8
        self.has_fma = not self._triple.startswith("x86") or features.get("fma", False)
        self._kernels: dict[str, tuple[Callable[..., None], Any]] = {}

    def load(self, name: str) -> None:
        """Make a kernel ready. LLVM allows only one thread at a time here."""
        if name not in self._kernels:
            self._kernels[name] = self._load(name)

    def sweep(
        self,
        name: str,
        samples: Array,
        projector: Array,
        curvature: bool = False,
        terms: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """Make one pass over float32 samples, of shape ``(n_samples, size)``.

        The sources are ``y = samples @ projector``, and ``terms`` has the shape
        ``(n_terms, 3, size)``. Return E[score_i y_j], with ``curvature``
        E[derivative_i y_j²], and rows of other means. ``kernels.py`` says what these are.
        """
        size, kernel = samples.shape[1], self._kernels[name][0]
        assert samples.dtype == np.float32 and samples.flags.c_contiguous
        width = -(-size // self.lanes) * self.lanes
        pitch = width | 16  # rows a power of two apart would share a few lines of cache
        terms = np.empty((0, 3, size)) if terms is None else terms
        padded = aligned_empty((size + 3 * len(terms), pitch), np.float32)
        padded[:size, :size], padded[size:, :size] = projector, terms.reshape(-1, size)
        padded[:, size:] = padded[:, :1]  # spare lanes get harmless numbers
        first = samples.ctypes.data
        settings = size, padded.ctypes.data, width, pitch, len(terms), curvature
        n_products = (1 + curvature) * size

        def sweep_block(rows: slice, work: Workspace) -> list[Array]:
            totals = np.zeros((n_products + max(2, len(terms)), pitch))
            scratch = work.scratch("tiles", 3 * _TILE * pitch).ctypes.data
            block = first + rows.start * samples.strides[0], rows.stop - rows.start
            kernel(*block, *settings, scratch, totals.ctypes.data)
            return [totals]

        means = block_means(samples, sweep_block)[0][:, :size]
        return means[:size].T, means[size:n_products].T, means[n_products:]

    def _load(self, name: str) -> tuple[Callable[..., None], Any]:
        """Return a kernel, and the engine that owns its memory."""
        machine = llvm.Target.from_triple(self._triple).create_target_machine(
            cpu=self._name, features=self._features, jit=True
        )

        def compile_code() -> bytes:
            from .kernels import write_kernel
            from .language import Module

            module = Module(self.lanes)
            module.triple, module.data_layout = self._triple, str(machine.target_data)
            write_kernel(module, name, _TILE)
            parsed = llvm.parse_assembly(str(module), llvm.create_context())
            parsed.verify()
            return machine.emit_object(parsed)

        target = self._triple, self._name, self._features, self.lanes, llvmlite_version
        code = cached_code(repr((name, target)), compile_code)
        empty = llvm.parse_assembly("", llvm.create_context())
        engine = llvm.create_mcjit_compiler(empty, machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        # A ctypes call lets go of the interpreter's lock, so threads run side by side.
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 10)
        return signature(engine.get_function_address("kernel")), (engine, code)


def _host_features() -> dict[str, bool]:
    try:
        return dict(llvm.get_host_cpu_features())
    except RuntimeError:  # LLVM cannot list them on every ARM system
        return {}
