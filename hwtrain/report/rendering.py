"""Filling in a page's template. This module does not import torch, so that `inspect` starts quickly."""

from collections.abc import Mapping
from typing import Any

import jinja2
import yaml

from hwtrain.version import __version__


def fill_template(template: str, config: Mapping[str, Any], filters: Mapping[str, Any], **values: Any) -> str:
    """Return a page from a template in report/templates. Users' text is escaped."""
    loader = jinja2.PackageLoader("hwtrain.report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(filters)
    return environment.get_template(template).render(
        name=config["name"],
        settings=yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True),
        version=__version__,
        **values,
    )
