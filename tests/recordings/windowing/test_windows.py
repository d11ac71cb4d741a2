import numpy as np
import torch

from hwtrain.recordings.store import Store
from hwtrain.recordings.windowing.windows import Windows


def test_the_context_holds_only_this_sets_own_unbroken_signal():
    frames = np.arange(1.0, 25, dtype=np.float32)[:, None].repeat(2, axis=1)
    frames[12:16, 1], frames[17, 0] = 0, 0  # a missing window, and a sample that merely is 0
    (store := Store(2)).append(frames)
    numbers = torch.arange(6)
    windows = Windows(store, 4, 4 * numbers, *[numbers] * 5, context=6).subset(numbers != 1)
    ((signals, _),) = windows.batches(torch.arange(5), 5)
    assert signals[1, 0].tolist() == [9] * 7 + [10, 11, 12]  # the window before it is held out
    assert signals[2, 0].tolist() == [9] * 3 + list(range(10, 17))
    assert signals[4].tolist() == [[15, 16, 17, 0, *range(19, 25)], [17, 17, *range(17, 25)]]
