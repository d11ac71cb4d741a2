import torch
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, convert, tiles


def test_tiles_show_each_weights_cells():
    layer = nn.Linear(5, 3)
    weights = torch.zeros(5, 3, dtype=torch.float64)
    for tile in tiles(convert(layer, CrossbarHardware.ideal(tile_rows=4, tile_columns=4))):
        for block in tile.blocks:
            cells = tile.effective_s[block.rows]
            part = cells[:, block.positive_columns] - cells[:, block.negative_columns]
            weights[block.first_matrix_row :, block.first_matrix_pair :][: len(part), : part.shape[1]] = part
    assert_close(weights.float().T / 9e-5, layer.weight.detach() / layer.weight.abs().max().item())
