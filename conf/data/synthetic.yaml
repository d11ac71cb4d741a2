_target_: hwtrain.datamodules.Synthetic
root: null  # nothing is read
classes: [background+spikes, seizure]
positive: null  # the class to detect; null is the last
subjects: 8
recordings_per_state: 2  # for each subject
duration_s: 10
seed: 0
sample_rate_hz: 128
window_samples: 64
window_s: null  # in place of window_samples
batch_size: 128
balanced_batches: null  # in an epoch, with every class equally likely; null is one pass over the windows
