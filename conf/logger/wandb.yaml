# Other arguments of Lightning's WandbLogger and of wandb.init can be given too.
_target_: lightning.pytorch.loggers.WandbLogger
project: hwtrain
entity: null
offline: true
tags: []
