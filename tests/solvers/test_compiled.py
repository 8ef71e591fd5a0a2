"""The compiled passes against NumPy's, and against one another."""

import os
import sys

import numpy as np
import pytest
from helpers import mixture, run_python
from numpy.testing import assert_allclose, assert_array_equal

from mne_icaplus import solve
from mne_icaplus.solvers import _compiled
from mne_icaplus.solvers._adaptive import CENTRES, feature_means, score_moments
from mne_icaplus.solvers._compiled.processor import cached_code
from mne_icaplus.solvers._likelihood.objective import tanh_moments
from mne_icaplus.solvers._problem import Level

Processor = pytest.importorskip("mne_icaplus.solvers._compiled.processor").Processor
SHAPES = [(1, 1), (95, 2), (97, 7), (1000, 17), (9001, 40), (700, 67)]


@pytest.fixture(autouse=True)
def kernels(monkeypatch):
    """Keep what a test does to the loaded kernels from the other tests."""
    monkeypatch.delenv("MNE_ICAPLUS_KERNELS", raising=False)
    if _compiled.processor_for(np.zeros((1, 1), np.float32), "tanh") is None:
        pytest.skip("this processor has no FMA")
    monkeypatch.setattr(_compiled, "_processors", dict(_compiled._processors))
    return _compiled._processors


@pytest.fixture(scope="module")
def other_width():
    processor = Processor("native")
    processor.lanes = 24 - processor.lanes
    return processor


def every_pass(shape, dtype=np.float32):
    rng, size = np.random.default_rng(0), shape[1]
    samples = rng.laplace(size=shape).astype(np.float32)
    samples[len(samples) // 2] *= 20
    level = Level(samples.astype(dtype), np.eye(size), 0)
    matrix = rng.standard_normal((size, size)) / np.sqrt(size)
    exponents = rng.standard_normal((size, len(CENTRES)))
    return [
        *tanh_moments(level, matrix, 2),
        *tanh_moments(level, matrix, 1)[:3],
        feature_means(level, matrix),
        *score_moments(level, matrix, exponents, True),
    ]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("instructions", ["native", "off"])
def test_float32_passes_match_numpy_in_float64(instructions, shape, monkeypatch):
    monkeypatch.setenv("MNE_ICAPLUS_KERNELS", instructions)
    expected = every_pass(shape, np.float64)
    for found, true in zip(every_pass(shape), expected, strict=True):
        assert_allclose(found, true, atol=2e-5 * abs(true).max(), rtol=0)


@pytest.mark.parametrize("shape", SHAPES)
def test_another_width_of_vector_gives_the_same_bits(kernels, other_width, shape):
    expected = every_pass(shape)
    kernels["native"] = other_width
    for first, second in zip(every_pass(shape), expected, strict=True):
        assert_array_equal(first, second)


def test_tanh_holds_at_the_extremes():
    for value in (-1e4, -90, -3, -(2**-10), 0, 0.5, 20, 800):
        level = Level(np.full((1, 1), value, np.float32), np.eye(1), 0)
        moments = tanh_moments(level, np.eye(1), 1)
        log_cosh = np.logaddexp(value, -value) - np.log(2)
        assert_allclose(moments.log_cosh, log_cosh, atol=4e-7)
        assert_allclose(moments.square, np.tanh(value) ** 2, atol=2e-7)


@pytest.mark.parametrize("method", ["picard_h2", "picard_o", "picard_adaptive"])
def test_without_kernels_numpy_finds_the_same_solution(method, monkeypatch):
    X, _ = mixture()
    compiled = solve(X, method, portable=True)
    monkeypatch.setenv("MNE_ICAPLUS_KERNELS", "off")
    plain = solve(X, method, portable=True)
    assert compiled.details["portable"]
    assert not plain.details["portable"]
    assert_allclose(plain.sources(X), compiled.sources(X), atol=1e-4)


def test_a_missing_llvmlite_leaves_numpy_without_a_warning(kernels, monkeypatch):
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    monkeypatch.delitem(sys.modules, Processor.__module__)
    kernels.clear()
    solution = solve(mixture()[0])
    assert solution.convergence.converged
    assert not solution.details["portable"]


@pytest.mark.parametrize("failing", ["tanh", "learnt"])
def test_any_failure_to_compile_is_one_warning(failing, kernels, monkeypatch):
    load = Processor.load

    def load_or_fail(processor, name):
        if name == failing:
            raise RuntimeError("LLVM IR parsing error\nexpected type")
        load(processor, name)

    monkeypatch.setattr(Processor, "load", load_or_fail)
    cause = r"llvmlite 0\.\d+.*RuntimeError: LLVM IR parsing error expected type"
    with pytest.warns(RuntimeWarning, match=cause) as caught:
        fits = [solve(mixture()[0], "picard_adaptive") for _ in range(2)]
    assert [each.filename for each in caught] == [__file__]
    assert all(fit.convergence.converged for fit in fits)


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("MNE_ICAPLUS_KERNELS", "avx3")
    with pytest.raises(ValueError, match="MNE_ICAPLUS_KERNELS must be one of"):
        solve(mixture()[0])


def test_the_cache_survives_damage_and_a_folder_it_cannot_write(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cached_code("a", lambda: b"first") == b"first"
    assert cached_code("a", lambda: b"second") == b"first"
    (stored,) = tmp_path.rglob("*.o")
    assert cached_code("b", lambda: b"other") == b"other"
    stored.write_bytes(stored.read_bytes()[:-1])
    assert cached_code("a", lambda: b"third") == b"third"
    monkeypatch.setenv("XDG_CACHE_HOME", str(stored))  # a file holds no folder
    assert cached_code("a", lambda: b"fourth") == b"fourth"


def test_only_the_first_process_compiles(tmp_path):
    code = """
import sys, numpy, mne_icaplus
assert "mne_icaplus.solvers._compiled.processor" not in sys.modules
mne_icaplus.solve(numpy.random.default_rng(0).laplace(size=(3, 999)), portable=True)
print("mne_icaplus.solvers._compiled.kernels" in sys.modules)
"""
    env = {**os.environ, "XDG_CACHE_HOME": str(tmp_path)}
    assert [run_python(code, env=env).strip() for _ in range(2)] == ["True", "False"]
