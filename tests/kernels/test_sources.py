import hwtrain
from hwtrain.kernels.sources import digest_with_imports


def test_the_digest_changes_with_every_imported_module_and_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(hwtrain, "__path__", [*hwtrain.__path__, str(tmp_path)])
    sources = {
        "scaling": "from hwtrain import inlined",
        "inlined": "from .constants import (\n    FACTOR,\n)",
        "constants": "FACTOR = 2",
        "unrelated": "",
    }

    def digest(changed=None):
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(f"{source}\nCHANGED = {name == changed}")
        return digest_with_imports.__wrapped__("hwtrain.scaling")

    assert [name for name in sources if digest(name) != digest()] == ["scaling", "inlined", "constants"]
