# @package _global_
defaults:
  - /shared/windows@_global_
  - _self_

data:
  _target_: hwtrain.datamodules.Bonn
  root: null  # a folder with the sets or their zips; null downloads them into the cache
  url: https://www.ukbonn.de/site/assets/files
  classes: [A, E]  # each class is one or more sets, such as [ABCD, E] or [AB, CD, E]
  positive: null  # the class to detect; null is the last
  sample_rate_hz: 173.61
