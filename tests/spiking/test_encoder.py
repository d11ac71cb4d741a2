import pytest
import torch

from hwtrain.spiking import Chip, DeltaEncoder


@pytest.mark.parametrize("options", [{}, {"substeps": 5}, {"substeps": 5, "as_authors": True}])
def test_an_offset_makes_no_event_and_chunks_equal_one_pass(options):
    encoder, signal_v = DeltaEncoder(2000, **options).double(), 1e-5 * torch.randn(900, dtype=torch.float64)
    baseline_v = encoder.baseline_v(signal_v)
    offset_v = torch.full_like(signal_v, 0.01)
    offset_v[:3] *= torch.tensor([0.77, 1.08, 0.97])  # as a resampled file starts
    assert not encoder(offset_v, baseline_v)[0].any()
    whole, chunks, state = encoder(signal_v, chip=Chip())[0], [], None
    for chunk_v in signal_v.tensor_split([3, 333]):
        spikes, state = encoder(chunk_v, baseline_v, chip=Chip(), state=state)
        chunks.append(spikes)
    assert whole.any()
    assert torch.equal(torch.cat(chunks, dim=-1), whole)


def test_a_higher_threshold_means_fewer_spikes_to_the_gradient_too():
    (encoder := DeltaEncoder(2000))(1e-5 * torch.randn(2000))[0].sum().backward()
    assert (encoder.log_factor.grad < 0).all()
