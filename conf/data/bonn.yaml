_target_: hwtrain.datamodules.Bonn
root: null  # a folder with the sets or their zips; null downloads them into the cache
url: https://www.ukbonn.de/site/assets/files
classes: [A, E]  # each class is one or more sets, such as [ABCD, E] or [AB, CD, E]
positive: null  # the class to detect; null is the last
sample_rate_hz: 173.61
window_samples: 64
window_s: null  # in place of window_samples
batch_size: 128
balanced_batches: null  # in an epoch, with every class equally likely; null is one pass over the windows
