"""The crossbar's GPU kernels: in Triton's interpreter, compiled for NVIDIA, and on a GPU if there is one."""

import re
import subprocess
import sys
from functools import cache
from types import SimpleNamespace

import pytest
import torch
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.checkpoint import checkpoint

from hwtrain.crossbar.ops import readout, wires
from hwtrain.crossbar.ops.noise.read_noise import ReadCount
from hwtrain.crossbar.ops.quantise.converters import CodeRange
from hwtrain.crossbar.ops.readout import reference
from hwtrain.crossbar.ops.readout.dispatch import read
from hwtrain.crossbar.ops.readout.reference import Read
from hwtrain.crossbar.ops.wires.dispatch import Wires, solve
from hwtrain.crossbar.ops.wires.reference import literal_sweep, torch_sweep
from hwtrain.kernels import triton_support

triton = pytest.importorskip("triton")

from triton.runtime.interpreter import InterpretedFunction, _patch_lang  # noqa: E402

DEFAULT = Wires(2, 20, 2, 20)
SIGNED, COMPARATOR = (-3, 3, 0), (0, 1, 0.5)
# Batch, positions, groups, rows, pairs and height.
DENSE, CONVOLUTION, TALL, SINGLE = (3, 1, 1, 140, 35, 64), (5, 30, 2, 11, 3, 4), (2, 1, 1, 90, 70, 75), (1,) * 6


@pytest.fixture(autouse=True)
def _unchecked(monkeypatch):
    monkeypatch.setattr(triton_support, "_verdicts", {})


@pytest.fixture(autouse=True)
def _references_on_the_cpu(monkeypatch):
    """A GPU falls back on the references, and so here does the CPU that stands in for it."""
    monkeypatch.setattr("hwtrain.crossbar.ops.wires.dispatch.compiled_sweep", torch_sweep)
    monkeypatch.setattr("hwtrain.crossbar.ops.readout.dispatch.cpu", reference)


@pytest.fixture
def interpreter(monkeypatch):
    """TRITON_INTERPRET would come too late for functions that are already defined, such as Triton's own `sum`."""
    interpreted = cache(InterpretedFunction)
    monkeypatch.setattr(triton.JITFunction, "run", lambda jit, *a, **k: interpreted(jit.fn).run(*a, **k))
    monkeypatch.setattr(triton.JITFunction, "__call__", lambda jit, *a, **k: interpreted(jit.fn).rewrite()(*a, **k))
    patches = _patch_lang(triton.language.sum.fn)  # those functions reach the language by another name
    yield
    patches.restore()


@pytest.fixture
def as_on_a_gpu(monkeypatch, interpreter):
    monkeypatch.setattr(triton_support, "serves", lambda tensor: True)


def tiles(*shape):
    return 1e-5 + 9e-5 * torch.rand(*shape, dtype=torch.float64)


def with_gradients(result, *inputs):
    return result, *torch.autograd.grad(
        result, inputs, torch.arange(result.numel()).view(result.shape).cos().to(result)
    )


def solved(g, ohms=DEFAULT, sweep=None):
    g = g.clone().requires_grad_()
    return with_gradients(solve(g, ohms, 1e-4, sweep), g)


def read_out(kernels, sizes, codes=None, sigma=0, dtype=torch.float64, device="cpu"):
    (batch, positions, groups, rows, pairs, height), features = sizes, 150
    torch.manual_seed(1)
    x, g = torch.randn(features, batch).T, torch.rand(2, groups, rows, pairs)
    x[1:2] = 0  # its noise has no variance
    x, g = (tensor.to(device, dtype).requires_grad_() for tensor in (x, g))
    taps = torch.randint(features, (positions, groups, rows)).to(device)
    taps[..., 0] = 0  # as for a bias
    adc = codes and CodeRange(*x.new_tensor(codes))
    noise = ReadCount(2**40 + 7).advance(sigma, batch, positions, g, height) if sigma else None
    return with_gradients(read(x, g, Read(taps, height, adc, noise), kernels), x, g)


def assert_within(results, expected, share):
    for result, exact in zip(results, expected, strict=True):
        assert_close(result.to(exact), exact, rtol=0, atol=share * exact.abs().max().item())


@pytest.mark.parametrize(
    ("shape", "ohms"),
    [
        ((2, 4, 7), (2, 20, 3, 30)),
        ((1, 1, 1), (2, 20, 2, 20)),
        ((1, 2, 4), (0, 50, 0, 0)),
        ((1, 3, 2), (50, 0, 0, 3)),
        ((1, 9, 3), (20000,) * 4),  # in segments
    ],
)
def test_the_sweep_equals_its_reference(interpreter, shape, ohms):
    g = tiles(*shape) * (torch.arange(shape[1] * shape[2]).view(shape[1:]) % 3 != 1)
    assert_within(solved(g, Wires(*ohms), wires.cuda.triton_sweep), solved(g, Wires(*ohms), torch_sweep), 1e-9)


@pytest.mark.parametrize("programs", [1, 4, 100])
def test_bundles_make_one_sweep_in_float32(interpreter, monkeypatch, programs):
    monkeypatch.setattr(wires.cuda, "_sweep_sizes", lambda _: {"BUNDLE": 2, "CELLS": 8})
    monkeypatch.setattr(wires.cuda, "_ENOUGH_PROGRAMS", programs)
    g, ohms = tiles(2, 3, 5), Wires(200, 900, 200, 900)
    assert_within(solved(g.float(), ohms, wires.cuda.triton_sweep), solved(g, ohms, literal_sweep), 1e-5)


@pytest.mark.parametrize(("rows", "n"), [(1, 1), (70, 5), (3, 16)])
def test_the_division_equals_torchs(interpreter, rows, n):
    currents, voltages = (torch.randn(2, size, n, dtype=torch.float64) for size in (rows, n))
    voltages[:, 0, : n - 1] = 0  # only one pivot will do
    inputs = currents.requires_grad_(), voltages.requires_grad_()
    expected = with_gradients(currents @ voltages.inverse(), *inputs)
    assert_within(with_gradients(wires.cuda.triton_divide(*inputs), *inputs), expected, 1e-11)


@pytest.mark.filterwarnings("error:The GPU kernel")
def test_a_solve_has_second_derivatives(request):
    def curvature(sweep):
        (slope,) = torch.autograd.grad(solve(g, Wires(0.2, 0.5, 0.2, 0.5), 1.1, sweep).sum(), g, create_graph=True)
        return with_gradients(slope, g)

    g = (0.1 + torch.rand(1, 2, 2, dtype=torch.float64)).requires_grad_()
    expected = curvature(literal_sweep)
    request.getfixturevalue("as_on_a_gpu")
    assert_close(curvature(None), expected)


@pytest.mark.parametrize(("codes", "sigma"), [(None, 0), (SIGNED, 0), (None, 0.1), (COMPARATOR, 0.1)])
@pytest.mark.parametrize("sizes", [DENSE, CONVOLUTION, TALL, SINGLE])
def test_the_read_out_equals_its_reference(interpreter, sizes, codes, sigma):
    assert_within(read_out(readout.cuda, sizes, codes, sigma), read_out(reference, sizes, codes, sigma), 1e-12)


def test_chunks_make_one_read_in_float32(interpreter, monkeypatch):
    monkeypatch.setattr(readout.cuda, "_VALUES_AT_ONCE", 11_000)
    monkeypatch.setattr(readout.cuda, "_ENOUGH_WARPS", 1)
    arguments = (3, 140, 1, 12, 3, 8), (-300, 300, 0), 0.1
    assert_within(read_out(readout.cuda, *arguments, torch.float32), read_out(reference, *arguments), 1e-5)


def test_an_empty_batch_is_read(interpreter):
    assert_close(*(read_out(kernels, (0, 2, 1, 3, 2, 2), SIGNED, 0.1) for kernels in (readout.cuda, reference)))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the interpreter's, about the NaN
def test_ties_limits_and_nan_convert_as_in_the_reference(interpreter):
    near_ties = torch.tensor([0.5, -0.5]).nextafter(torch.zeros(2))
    x = torch.cat([torch.arange(-4, 4.5, 0.5), near_ties, torch.tensor([torch.nan])])[:, None].requires_grad_()
    g = torch.tensor([1.0, 0]).view(2, 1, 1, 1)
    this_read = Read(torch.zeros(1, 1, 1).long(), 4, CodeRange(*x.new_tensor(SIGNED)), None)
    results = [with_gradients(read(x, g, this_read, kernels), x) for kernels in (readout.cuda, reference)]
    assert_close(*results, rtol=0, atol=0, equal_nan=True)


def step(device="cpu"):
    g = torch.linspace(1e-5, 1e-4, 6, device=device).view(1, 3, 2)
    return *solved(g), *read_out(None, (3, 2, 1, 9, 2, 4), SIGNED, 0.1, torch.float64, device)


@pytest.mark.filterwarnings("error:The GPU kernel")
def test_correct_kernels_pass_their_checks_in_any_mode(as_on_a_gpu):
    g, random_state = torch.full((1, 2, 2), 1e-4, requires_grad=True), torch.get_rng_state()
    checkpoint(solve, g, DEFAULT, 1e-4, use_reentrant=False).sum().backward()
    with torch.inference_mode(), torch.autocast("cpu"):
        noise = ReadCount(0).advance(0.1, 1, 1, torch.ones(2, 1, 2, 1), 2)
        read(torch.ones(1, 2), torch.ones(2, 1, 2, 1), Read(torch.arange(2).view(1, 1, 2), 2, None, noise))
    assert list(triton_support._verdicts.values()) == [True] * 3
    assert torch.equal(torch.get_rng_state(), random_state)


@pytest.mark.parametrize("kernel", ["descend", "climb", "divide", "convert", "cell_gradients", "feature_gradients"])
def test_a_faulty_kernel_warns_once_and_gives_way(request, monkeypatch, kernel):
    def faulty(function, programs, first, *others, **constants):
        first = first * 1.5 if function.__name__ == kernel else first
        triton_support.launch(function, programs, first, *others, **constants)

    expected = step()
    request.getfixturevalue("as_on_a_gpu")
    for module in (wires.cuda, readout.cuda):
        monkeypatch.setattr(module, "launch", faulty)
    with pytest.warns(UserWarning, match="its results differ") as caught:
        assert_within([*step(), *step()], expected * 2, 1e-4)
    assert len(caught) == 1


def test_without_triton_there_are_warnings_and_the_same_results(request, monkeypatch):
    expected = step()
    request.getfixturevalue("as_on_a_gpu")
    monkeypatch.setitem(sys.modules, "triton", None)
    for package in (wires, readout):
        monkeypatch.delitem(sys.modules, f"{package.__name__}.triton_kernels", raising=False)
        monkeypatch.delattr(package, "triton_kernels", raising=False)
    with pytest.warns(UserWarning, match="failed its check.*ModuleNotFoundError") as caught:
        assert_within(step(), expected, 1e-4)
    assert len(caught) == 3


def test_tiles_that_are_too_wide_go_to_the_reference():
    assert not wires.cuda.can_sweep(torch.empty(1, 1, wires.cuda.WIDEST_SWEEP + 1))
    assert not wires.cuda.can_divide(torch.empty(1, 1, wires.cuda.WIDEST_DIVISION + 1))


def layer_step(dtype, device, sizes=(256, 1, 1, 1024, 1024, 64), has_noise=False):
    """Return a function that solves and reads, forward and backward, with tensors that hold no real values."""
    batch, positions, groups, rows, pairs, height = sizes
    shapes = (32, height, height), (batch, rows), (2, groups, rows, pairs)
    cells, x, g = (torch.empty(shape, dtype=dtype, device=device, requires_grad=True) for shape in shapes)
    taps, adc = torch.zeros(positions, groups, rows, dtype=torch.long, device=device), CodeRange(*x.new_zeros(3))
    noise = ReadCount(0).advance(0.1, batch, positions, g, height) if has_noise else None

    def run():
        results = solve(cells, DEFAULT, 1e-4), read(x, g, Read(taps, height, adc, noise))
        torch.autograd.grad(results, (cells, x, g), results)

    return run


@pytest.fixture
def launches(monkeypatch):
    """Notes each launch in place of making it."""
    noted = []
    monkeypatch.setattr(triton_support, "serves", lambda tensor: True)
    for module in (wires.cuda, readout.cuda):
        monkeypatch.setattr(module, "passes_check", lambda *_: True)
        monkeypatch.setattr(module, "launch", lambda *arguments, **constants: noted.append((arguments, constants)))
    return noted


def test_a_large_layer_takes_few_operations_and_reads_no_value_on_the_host(launches):
    class Counter(TorchDispatchMode):
        operations = 0

        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            self.operations += 1
            return operation(*args, **(kwargs or {}))

    run = layer_step(torch.float32, "meta", has_noise=True)  # a meta tensor has no value to give
    with Counter() as counter:
        run()
    assert len(launches) == 10
    assert counter.operations < 150


@pytest.mark.parametrize("capability", [pytest.param(80, marks=pytest.mark.slow), 90])
@pytest.mark.parametrize(
    ("dtype", "sizes", "has_noise"),
    [
        (torch.float32, (256, 1, 1, 1024, 1024, 64), False),
        pytest.param(torch.float64, (8, 500, 2, 9, 4, 16), True, marks=pytest.mark.slow),
    ],
)
def test_the_kernels_compile_and_fit(launches, monkeypatch, tmp_path, capability, dtype, sizes, has_noise):
    target = triton.backends.compiler.GPUTarget("cuda", capability, 32)
    driver = SimpleNamespace(
        get_current_target=lambda: target, get_current_device=lambda: target, get_current_stream=lambda _: 0
    )
    monkeypatch.setattr(triton.runtime.driver, "_active", driver)
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    layer_step(dtype, "meta", sizes, has_noise)()
    assert len({arguments[0] for arguments, _ in launches}) == 8
    for (kernel, programs, *arguments), constants in launches:
        compiled = kernel.warmup(*arguments, grid=(programs,), **constants)
        (tmp_path / "kernel.cubin").write_bytes(compiled.asm["cubin"])
        command = triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", tmp_path / "kernel.cubin"
        usage = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        (spilled_bytes,) = map(int, re.findall(r"STACK:(\d+)", usage))
        assert spilled_bytes <= (128 if has_noise else 0), kernel.__name__
        assert compiled.metadata.shared <= 48 * 1024
        assert not re.search(r"\.tf32|\s(atom|red)\.", compiled.asm["ptx"])


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
@pytest.mark.filterwarnings("error:The GPU kernel")
def test_a_gpu_equals_the_cpu():
    g = tiles(20, 64, 64)
    assert_within(solved(g.cuda()), solved(g), 1e-9)
    assert_within(solved(g.float().cuda()), solved(g), 1e-4)
    for sizes in (DENSE, CONVOLUTION, TALL, SINGLE):
        on_the_gpu = read_out(None, sizes, SIGNED, 0.1, device="cuda")
        assert_within(on_the_gpu, read_out(reference, sizes, SIGNED, 0.1), 1e-9)
    assert_within(step("cuda"), step(), 1e-4)
