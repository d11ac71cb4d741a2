# Other arguments of Lightning's WandbLogger and of wandb.init can be given too.
_target_: lightning.pytorch.loggers.WandbLogger
project: null  # null is WANDB_PROJECT, or else hwtrain
entity: null  # null is WANDB_ENTITY, or else your account's default
offline: null  # null is WANDB_MODE, or else offline
tags: []
upload_signal: false  # true also uploads the plots and the parts of the weights that hold recorded signal
