"""Going on with a job that an earlier release started, although the presets have changed since."""

from hwtrain.runs.config import Config

# Presets switch these on. Settings that lack them mean what they meant before there were such keys.
_ADDED = (("cv", "keep_related"), ("data", "fit_window"), ("scoring", "doubt_marks"), ("scoring", "fit_to_score"))
_FORMER_SCORING = {"before_s": 30, "after_s": 60, "merge_s": 90}


def as_started(config: Config, started: Config) -> Config:
    """Return the settings with the defaults of the release that wrote `started`, which is a folder's config."""
    has_groups = all(isinstance(settings.get(group), dict) for settings in (config, started) for group, _ in _ADDED)
    if "score" in started or not has_groups:
        return config
    former = {key: dict(value) if isinstance(value, dict) else value for key, value in config.items()}
    for group, key in _ADDED:
        if key not in started[group]:
            former[group].pop(key, None)
    for key, time_s in _FORMER_SCORING.items():
        if former["scoring"].get(key) is None and started["scoring"].get(key) == time_s:
            former["scoring"][key] = time_s
    return {key: value for key, value in former.items() if (key, value) != ("score", None)}
