import gzip

import numpy as np
import pytest
import torch
from sheets import write_rows

from hwtrain.crossbar import Chip
from hwtrain.crossbar.device import cells as devices
from hwtrain.errors import UserError
from hwtrain.measurements import crossbar_hardware, read_pulses, read_stuck_map, read_write_table
from hwtrain.utils.notes import collecting

TABLE = "target,measured\n10.5,11.25\n100,97.5\n"


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode(),
        TABLE.encode("utf-16"),
        b"cell,target,measured\n#1,10.5,11.25\n# a note, in passing\n#2,100,97.5\n",
        gzip.compress(TABLE.encode(), mtime=0),
        TABLE.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        f"Chip 7, in µS\r\n\r\n{TABLE.upper()},\r\n".encode("cp1252"),
        b'note\t"Measured"\t Target\na\t11.25\t1.05e1\nb\t97.5\t100\n',
    ],
)
def test_a_write_table_however_it_was_saved(tmp_path, content):
    (tmp_path / "writes.csv").write_bytes(content)
    table = read_write_table(tmp_path / "writes.csv", "target", "measured", "uS")
    assert table.targets == pytest.approx((10.5e-6, 100e-6))
    assert [errors[0] for errors in table.error_quantiles] == pytest.approx([0.75e-6, -2.5e-6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", "no header"),
        ("target,measured\n1,2\n3,", "line 3"),
        ("target,measured\n1,2\n#DIV/0!,3\n4,5", "line 3"),
        ("target,measured\n1,5,2,5", "semicolons"),
        ('target,measured\n"1,250",2\n3,4', "thousands"),
        ("target,measured\n", "two different targets"),
    ],
)
def test_a_bad_write_table_is_named(tmp_path, text, message):
    (tmp_path / "writes.csv").write_text(text)
    with pytest.raises(UserError, match=f"writes.csv.*{message}"):
        read_write_table(tmp_path / "writes.csv", "target", "measured", "S")


def test_a_stuck_map(tmp_path):
    path = tmp_path / "stuck.csv"
    path.write_text("Tile;Row;Column;State\n1;2;3;stuck-on\n0;5.0;6;HRS\n")
    assert read_stuck_map(path) == ((0, 5, 6, False), (1, 2, 3, True))
    for rows, message in (
        ("1,2,maybe", "on or off"),
        ("1.5,2,on", "whole numbers"),
        ("1,2,on\n1,2,off", "contradicts"),
    ):
        path.write_text(f"row,column,state\n{rows}")
        with pytest.raises(UserError, match=message):
            read_stuck_map(path)


def test_a_measured_chip_gives_its_own_errors(real_data):
    path = real_data / "rram/retention1s.csv"
    hardware = crossbar_hardware(str(path), ["tmin", "tmax"], "after_relax", "level")
    writes = np.genfromtxt(path, delimiter=",", names=True)
    target = (writes["tmin"] + writes["tmax"]) / 2
    siemens_per_level = 9e-5 / np.ptp(target)
    g_s = torch.from_numpy(1e-5 + (target - target.min()) * siemens_per_level).expand(10, -1)
    simulated = (devices.write(g_s, hardware, Chip()) - g_s).numpy() / siemens_per_level
    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    assert np.quantile(simulated, shares) == pytest.approx(np.quantile(writes["after_relax"] - target, shares), abs=0.5)


def test_headings_of_device_tables(tmp_path):
    notes = []
    with collecting(notes):
        rows = [["tile_id", "Row #", "col", "stuck at"], [0, 1, 2, "on"], [3, 4, 5, "off"]]
        assert read_stuck_map(write_rows(tmp_path / "stuck.xlsx", rows)) == ((0, 1, 2, True), (3, 4, 5, False))
        rows = [["ID", "Time (msec)", "Vg", "Current (nAmps)"], [1, 0, -7, 0.2], [2, 50, -10, 0.21]]
        pulses = read_pulses(write_rows(tmp_path / "pulses.csv", rows))
        assert np.ravel(pulses) == pytest.approx([0, 0.05, -7, -10, 2e-10, 2.1e-10], rel=1e-9, abs=0)
    assert "not read: ID" in " ".join(notes)
    with pytest.raises(UserError, match="ID only counts the rows"):
        read_pulses(write_rows(tmp_path / "pulses.csv", [row[:3] for row in rows]))
    path = write_rows(tmp_path / "writes.csv", [["target (uS)", "measured [mS]"], [10, 0.011], [100, 0.097]])
    table = read_write_table(path, "target", "measured", "S")
    assert [*table.targets, table.error_quantiles[0][0]] == pytest.approx([1e-5, 1e-4, 1e-6])
    with pytest.raises(UserError, match=r"target \(uS\), but hardware\.write_table_unit is nS"):
        read_write_table(path, "target", "measured", "nS")
