"""The GPU kernels of every scan: in Triton's interpreter, compiled for NVIDIA, and on a GPU if there is one."""

import pytest
import torch
from torch.testing import assert_close

from hwtrain.chips import Chip
from hwtrain.frontend import leaky_integrate
from hwtrain.frontend.bandpass import band_pass
from hwtrain.kernels import triton_support
from hwtrain.reservoir import ChargeTrap, RramDevice, RramHardware
from hwtrain.scans import gpu, in_plain_torch, scanning
from hwtrain.spiking import Dpi, SpikingLayer, delta_modulate

triton = pytest.importorskip("triton")

from hwtrain.scans.triton_source import kernel_of  # noqa: E402


def neurons(x, level, neuron=None):
    torch.manual_seed(0)
    layer = SpikingLayer(3, 5, 1e-3, neuron=neuron).to(x)
    return layer(400 * level.mean() * x.relu(), chip=Chip())[0]


SCANS = {
    "integrator": lambda x, level: leaky_integrate(x, level, 0.3)[0],
    "filter": lambda x, level: band_pass(x, 10 * level, 30 + level, 100.0)[0],
    "charge trap": lambda x, level: 1e9 * ChargeTrap().to(x)(3 * x - 5 * level[:, None], 0.05, chip=Chip())[0],
    "RRAM": lambda x, level: RramDevice().to(x)(3 * x * level[:, None], chip=Chip())[0],
    "VTEAM": lambda x, level: RramDevice(RramHardware(device="vteam")).to(x)(3 * x * level[:, None])[0],
    "modulator": lambda x, level: torch.stack(delta_modulate(x, level / 3, 0.5, 1e-3)[:2]),
    "LIF": neurons,
    "DPI": lambda x, level: neurons(x, level, Dpi()),
}


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


def outputs_and_gradients(name, device="cpu", dtype=torch.float64):
    torch.manual_seed(1)
    x, level = (each.to(device, dtype).requires_grad_() for each in (torch.randn(2, 3, 9), 1 + torch.rand(3)))
    y = SCANS[name](x, level)
    assert y.std() > 0
    return y, torch.autograd.grad((y * torch.arange(y.numel()).view(y.shape).to(y).cos()).sum(), (x, level))


@pytest.fixture(autouse=True)
def _fresh_kernels(monkeypatch):
    monkeypatch.setattr(triton_support, "_verdicts", {})
    kernel_of.cache_clear()


@pytest.fixture
def routed(monkeypatch):
    """Sends scans of CPU tensors to a function. Triton's interpreter runs the kernels."""
    monkeypatch.setenv("TRITON_INTERPRET", "1")
    return lambda function: monkeypatch.setattr(scanning, "_runner", lambda *_: function)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the interpreter's, about the unused side of a `where`
@pytest.mark.parametrize("name", [slow(name) if name == "charge trap" else name for name in SCANS])
def test_each_kernel_equals_its_reference(routed, name):
    with in_plain_torch():
        expected = outputs_and_gradients(name)
    routed(gpu.in_triton)
    assert_close(outputs_and_gradients(name), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("capability", [slow(80), 90])
@pytest.mark.parametrize("name", [name if name == "LIF" else slow(name) for name in SCANS])
def test_each_kernel_compiles_for_nvidia(monkeypatch, tmp_path, name, capability):
    steps = set()
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(scanning, "_runner", lambda *_: lambda *each: steps.add(each[0]) or scanning.looped(*each))
    outputs_and_gradients(name)
    assert steps
    for kernel in (kernel_of(loop) for step in steps for loop in gpu.loops_of(step)):
        kinds = dict.fromkeys(kernel.arg_names, "*fp32") | {"lanes": "i32", "steps": "i32", "BLOCK": "constexpr"}
        source = triton.compiler.ASTSource(kernel, kinds, {"BLOCK": gpu.BLOCK})
        compiled = triton.compile(source, triton.backends.compiler.GPUTarget("cuda", capability, 32), {"num_warps": 1})
        assert compiled.asm["cubin"]


@pytest.mark.filterwarnings("error:The GPU kernel")
@pytest.mark.parametrize("name", ["RRAM", "LIF"])
def test_a_correct_kernel_passes_its_check(routed, name):
    routed(gpu.gpu_scan)
    outputs_and_gradients(name, dtype=torch.float32)
    assert list(triton_support._verdicts.values()) == [True]


@pytest.mark.parametrize("fault", [lambda results: [1.1 * each for each in results], lambda results: 1 / 0])
@pytest.mark.parametrize("backwards", [False, True])
def test_a_faulty_kernel_warns_and_falls_back_to_the_loop(routed, monkeypatch, fault, backwards):
    expected, launch = outputs_and_gradients("integrator"), gpu._launch
    routed(gpu.gpu_scan)
    monkeypatch.setattr(
        gpu, "_launch", lambda loop, x: (fault if loop.backwards == backwards else list)(launch(loop, x))
    )
    with pytest.warns(UserWarning, match="failed its check"):
        assert_close(outputs_and_gradients("integrator"), expected)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
@pytest.mark.filterwarnings("error:The GPU kernel")
@pytest.mark.parametrize("name", SCANS)
def test_a_gpu_equals_the_cpu(name):
    assert_close(
        outputs_and_gradients(name, "cuda"), outputs_and_gradients(name), rtol=1e-6, atol=1e-8, check_device=False
    )
