"""The scores of networks that a user brings with `model=torch`."""

import re
import sys
from pathlib import Path

from running import BESIDE_REFERENCES, Rows, Runs

_PAGE = Path(__file__).parents[2] / "docs/your-model.md"
_NETWORKS = {  # the folder of the data, and its settings
    "mynet.Net": ("bonn", "data=bonn"),
    "braindecode.models.EEGNet": ("bonn", "data=bonn", "data.window_samples=256"),
    "braindecode.models.ShallowFBCSPNet": (
        "chbmit/clips",
        "data=folder",
        "data.sample_rate_hz=256",
        "data.window_s=1",
        "hardware.frontend=null",
    ),
}


def example_network(runs: Runs) -> tuple[str, ...]:
    """Make the manual's example importable, and return the data's folder and the settings that train it."""
    runs.out.mkdir(parents=True, exist_ok=True)
    (runs.out / "mynet.py").write_text(re.findall(r"```python\n(.*?)```", _PAGE.read_text(), re.DOTALL)[0])
    sys.path.append(str(runs.out))
    return *_NETWORKS["mynet.Net"], "model=torch", "model.network._target_=mynet.Net"


def own_network(runs: Runs) -> Rows:
    """Return the scores of the manual's network and of two from braindecode, which `scripts/test` installs."""
    example_network(runs)
    rows = [["Network", "Window (s)", *BESIDE_REFERENCES, "On crossbars"]]
    for target, (data, *settings) in _NETWORKS.items():
        run = runs.train(target, data, "model=torch", f"model.network._target_={target}", *settings)
        window_s, share = run.results["data"]["window_s"], run.results["network"]["crossbar_share"]
        rows.append([f"`{target.split('.')[-1]}`", f"{window_s:.2f}", *run.beside_references(), f"{100 * share:.1f}"])
    return rows


TABLES = [own_network]
