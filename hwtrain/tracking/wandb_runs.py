"""Starting a job's W&B run. Each option comes from the `logger` settings, else W&B's variable, else our default."""

import inspect
import os
import secrets
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from lightning.pytorch.loggers import WandbLogger

from hwtrain.config.access import Config
from hwtrain.errors import UserError, check_flag, check_keys
from hwtrain.utils.attributes import with_attribute
from hwtrain.utils.files import write_bytes

_RUN_ID = "wandb-run-id"  # a file in the job's folder, for as long as the job is unfinished
_VARIABLES = {
    "mode": "WANDB_MODE",
    "project": "WANDB_PROJECT",
    "entity": "WANDB_ENTITY",
    "name": "WANDB_NAME",
    "dir": "WANDB_DIR",
    "id": "WANDB_RUN_ID",
    "group": "WANDB_RUN_GROUP",
    "job_type": "WANDB_JOB_TYPE",
    "resume": "WANDB_RESUME",
}
_LIGHTNING_SPELLINGS = {"save_dir": "dir", "version": "id"}
_FOR_LIGHTNING = ("log_model", "prefix", "checkpoint_name", "add_file_policy")
_OFFLINE_MODES = ("offline", "dryrun", "disabled")


class Job(NamedTuple):
    """What a W&B run says about its job, unless the user says otherwise."""

    name: str
    command: str
    folder: Path
    synthetic: bool
    has_children: bool


class ParentRun(NamedTuple):
    """The W&B run of a job whose child jobs, such as one per patient, have W&B runs of their own."""

    name: str | None
    group: str | None


def check_settings(settings: Config) -> None:
    """Require `logger` settings that Lightning's WandbLogger or `wandb.init` knows."""
    if "WANDB_SERVICE" not in os.environ:  # a running session would ignore the variable, and warn
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # crash reports would use the network
    from wandb.sdk import init

    known = [*inspect.signature(WandbLogger).parameters, *inspect.signature(init).parameters]
    check_keys("logger", settings, ["_target_", "upload_signal", *(key for key in known if key != "kwargs")])
    check_flag("logger.upload_signal", settings.get("upload_signal", False))
    if settings.get("offline") is not None:
        check_flag("logger.offline", settings["offline"])
    for key in ("settings", "config"):
        if not isinstance(settings.get(key) or {}, dict | str if key == "config" else dict):
            raise UserError(f"logger.{key}={settings[key]!r} is not valid: give logger.{key}.KEY=VALUE.")
    if not isinstance(settings.get("tags") or [], list):
        raise UserError(f"logger.tags={settings['tags']!r} is not valid: give a list, in brackets.")


def start(settings: Config, job: Job, parent: ParentRun | None) -> WandbLogger:
    """Start the job's run, or resume the one that it had before it was interrupted."""
    import wandb

    options = _options(settings, job, parent)
    if wandb.run is not None:  # the parent job's, or that of a Python program which called us
        options.setdefault("reinit", "create_new")
    in_sweep = bool(os.environ.get("WANDB_SWEEP_ID"))
    if in_sweep and parent is None and options["mode"] in _OFFLINE_MODES:
        print("hwtrain: W&B is offline, so the sweep gets no scores. Add logger.offline=false.", file=sys.stderr)
    try:
        # A child job hides the sweep, since W&B gives every run in one the agent's id, whatever `init` is given.
        with with_attribute(wandb.setup().settings, "sweep_id", None) if in_sweep and parent else nullcontext():
            run = wandb.init(**options)
    except (wandb.Error, ValueError) as error:
        cause = str(error).strip().splitlines()[0]
        raise UserError(f"W&B did not start: {cause}\nCheck the logger settings, or use logger=csv.") from error
    write_bytes(job.folder / _RUN_ID, run.id.encode())
    run.define_metric("trainer/global_step")
    run.define_metric("*", step_metric="trainer/global_step", step_sync=True)
    return WandbLogger(experiment=run, **{key: settings[key] for key in _FOR_LIGHTNING if key in settings})


def finish(logger: WandbLogger, folder: Path, succeeded: bool) -> None:
    """Close the job's run."""
    if succeeded:
        (folder / _RUN_ID).unlink(missing_ok=True)
    logger.experiment.finish(exit_code=0 if succeeded else 1)


def _options(settings: Config, job: Job, parent_run: ParentRun | None) -> dict[str, Any]:
    """Return the arguments of `wandb.init`."""
    ours = ("_target_", "upload_signal", "offline", "experiment", *_FOR_LIGHTNING)
    explicit = {
        _LIGHTNING_SPELLINGS.get(key, key): value
        for key, value in settings.items()
        if key not in ours and value is not None
    }
    if settings.get("offline") is not None:
        explicit.setdefault("mode", "offline" if settings["offline"] else "online")
    chosen = {key: value for key, variable in _VARIABLES.items() if (value := os.environ.get(variable))} | explicit
    chosen |= {key: str(chosen[key]) for key in ("project", "entity", "name", "id", "group") if key in chosen}
    if parent_run is not None:  # the name and the id that were given belong to the parent job's run
        chosen |= {"group": parent_run.group, "name": f"{parent_run.name}-{job.folder.name}"}
        chosen.pop("id", None)
        chosen.pop("resume", None)

    id_file = job.folder / _RUN_ID
    options = {"mode": "offline", "project": "hwtrain", "name": job.name, "dir": str(job.folder)}
    options |= {"job_type": job.command, "id": id_file.read_text() if id_file.exists() else secrets.token_hex(4)}
    if not {"resume_from", "fork_from"} & chosen.keys():
        options["resume"] = "allow"
    options |= chosen
    if job.has_children:
        options.setdefault("group", f"{options['name']}-{options['id']}")

    tags = explicit.get("tags") or [tag for tag in os.environ.get("WANDB_TAGS", "").split(",") if tag]
    offline = options["mode"] in _OFFLINE_MODES
    quiet = {"console": "off", "silent": offline, "x_disable_stats": offline}
    quiet = {key: value for key, value in quiet.items() if f"WANDB_{key.upper()}" not in os.environ}
    return options | {
        "tags": [*map(str, tags), *(["synthetic"] if job.synthetic else [])],
        "settings": quiet | explicit.get("settings", {}),
    }
