"""RNN, GRU and LSTM layers whose matrices are on crossbars. Their gates are digital."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.rnn import PackedSequence

from hwtrain.crossbar.nn.composite import Composite, OnCrossbar, WeightView
from hwtrain.errors import UserError

State = tuple[Tensor, ...]  # the output, and an LSTM's cell


class CrossbarCell(Composite):
    """An `RNNCell`, `GRUCell` or `LSTMCell` with its matrices on crossbars."""

    def __init__(self, digital: nn.Module, on_crossbar: OnCrossbar) -> None:
        super().__init__(digital, _parts(digital, [""]), on_crossbar)

    def forward(self, input: Tensor, hx: Any = None) -> Any:
        """Return what torch's cell does."""
        from_input, is_lstm = self.products["ih"](input), isinstance(self.digital, nn.LSTMCell)
        zeros = (from_input.new_zeros(*from_input.shape[:-1], self.digital.hidden_size),) * (2 if is_lstm else 1)
        state = _step(self, "", from_input, zeros if hx is None else tuple(hx) if is_lstm else (hx,))
        return state if is_lstm else state[0]


class CrossbarRecurrent(Composite):
    """An `RNN`, `GRU` or `LSTM` with its matrices on crossbars. Each time step is a separate read."""

    def __init__(self, digital: Any, on_crossbar: OnCrossbar) -> None:
        directions = ["", "_reverse"] if digital.bidirectional else [""]
        layers = [[f"_l{layer}{direction}" for direction in directions] for layer in range(digital.num_layers)]
        super().__init__(digital, _parts(digital, [suffix for layer in layers for suffix in layer]), on_crossbar)
        self._layers = layers

    def forward(self, input: Any, hx: Any = None) -> tuple[Any, Any]:
        """Return what torch's layer does, for padded, packed or single sequences."""
        layer, is_lstm = self.digital, isinstance(self.digital, nn.LSTM)
        start = None if hx is None else tuple(hx) if is_lstm else (hx,)
        output: Any
        if isinstance(input, PackedSequence):
            start = start and _reordered(start, input.sorted_indices)
            data, last = self._run(input.data, input.batch_sizes.tolist(), start)
            output, last = input._replace(data=data), _reordered(last, input.unsorted_indices)
        elif input.dim() == 2:
            output, last = self._run(input, [1] * len(input), start and tuple(part[:, None] for part in start))
            last = tuple(part[:, 0] for part in last)
        else:
            steps = input.transpose(0, 1) if layer.batch_first else input
            data, last = self._run(steps.flatten(0, 1), [steps.shape[1]] * len(steps), start)
            output = data.unflatten(0, steps.shape[:2]).transpose(0, int(layer.batch_first))
        return output, last if is_lstm else last[0]

    def _run(self, data: Tensor, sizes: list[int], start: State | None) -> tuple[Tensor, State]:
        """Return the outputs and final states. As in a `PackedSequence`, `sizes` has each time step's batch size."""
        layer, finals = self.digital, list[State]()
        widths = [layer.proj_size or layer.hidden_size, *([layer.hidden_size] if isinstance(layer, nn.LSTM) else [])]
        shapes = [(sum(map(len, self._layers)), sizes[0], width) for width in widths]
        if start is not None and (given := [tuple(part.shape) for part in start]) != shapes:
            raise UserError(f"the hidden state has the shape {given}, but this layer and input need {shapes}.")
        for depth, suffixes in enumerate(self._layers):
            data, outputs = functional.dropout(data, layer.dropout if depth else 0.0, self.training), []
            for direction, suffix in zip((1, -1), suffixes, strict=False):
                from_input, rows = self.products[f"ih{suffix}"](data), []
                zeros = tuple(from_input.new_zeros(sizes[0], width) for width in widths)
                state = zeros if start is None else tuple(part[len(finals)] for part in start)
                for at_step in from_input.split(sizes)[::direction]:
                    new = _step(self, suffix, at_step, tuple(part[: len(at_step)] for part in state))
                    state = tuple(torch.cat([part, old[len(at_step) :]]) for part, old in zip(new, state, strict=True))
                    rows.append(new[0])
                outputs.append(torch.cat(rows[::direction]))
                finals.append(state)
            data = torch.cat(outputs, dim=-1)
        return data, tuple(map(torch.stack, zip(*finals, strict=True)))


def _parts(digital: nn.Module, suffixes: list[str]) -> dict[str, WeightView]:
    names = [f"{kind}{suffix}" for suffix in suffixes for kind in ("ih", "hh", "hr")]
    present = [name for name in names if hasattr(digital, f"weight_{name}")]
    return {name: WeightView(digital, f"weight_{name}", f"bias_{name}") for name in present}


def _step(layer: Composite, suffix: str, from_input: Tensor, state: State) -> State:
    """Return the next state by the equations in torch.nn's documentation, given the input times its matrix."""
    recurrent = layer.products[f"hh{suffix}"](state[0])
    if isinstance(layer.digital, nn.LSTM | nn.LSTMCell):
        input_gate, forget_gate, candidate, output_gate = (from_input + recurrent).chunk(4, dim=-1)
        cell = forget_gate.sigmoid() * state[1] + input_gate.sigmoid() * candidate.tanh()
        output = output_gate.sigmoid() * cell.tanh()
        return layer.products[f"hr{suffix}"](output) if f"hr{suffix}" in layer.products else output, cell
    if isinstance(layer.digital, nn.GRU | nn.GRUCell):
        (reset, update, new), (reset_h, update_h, new_h) = from_input.chunk(3, dim=-1), recurrent.chunk(3, dim=-1)
        candidate = (new + (reset + reset_h).sigmoid() * new_h).tanh()
        return (candidate + (update + update_h).sigmoid() * (state[0] - candidate),)
    activation = torch.relu if layer.digital.nonlinearity == "relu" else torch.tanh
    return (activation(from_input + recurrent),)


def _reordered(state: State, indices: Tensor | None) -> State:
    return state if indices is None else tuple(part.index_select(1, indices) for part in state)
