"""Networks that are not hwtrain's own."""

import re
import sys
from pathlib import Path

from running import Rows, Runs, percents

_PAGE = Path(__file__).parents[2] / "docs/your-model.md"
_NETWORKS = {  # the folder of the data, and its settings
    "mynet.Net": ("bonn", "data=bonn"),
    "braindecode.models.EEGNet": ("bonn", "data=bonn", "data.window_samples=256"),
    "braindecode.models.ShallowFBCSPNet": ("chbmit/clips", "data=folder", "data.sample_rate_hz=256", "data.window_s=1"),
}


def own_network(runs: Runs) -> Rows:
    """Return the scores of the manual's network and of two from braindecode, which `scripts/test` installs."""
    runs.out.mkdir(parents=True, exist_ok=True)
    (runs.out / "mynet.py").write_text(re.findall(r"```python\n(.*?)```", _PAGE.read_text(), re.DOTALL)[0])
    sys.path.append(str(runs.out))
    rows = [
        ["Network", "Data", "Window (s)", "Baseline", "Software", "On chips", "Yield", "Multiplications on crossbars"]
    ]
    for target, (data, *settings) in _NETWORKS.items():
        summary = runs.train(target, data, "model=torch", f"model.network._target_={target}", *settings)
        results = runs.results(target)
        scores = percents(summary, "baseline/accuracy", "software/accuracy", "hardware/accuracy", decimals=2)
        scores += [*percents(summary, "hardware/yield", decimals=0), *percents(results["network"], "crossbar_share")]
        rows.append([target, data, f"{results['data']['window_s']:.2f}", *scores])
    return rows


TABLES = [own_network]
