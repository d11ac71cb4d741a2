defaults:
  - shared/columns@data.columns
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

name: hfo-area
inputs: ???  # tables of marks or detections, or folders and archives of them; each table is one interval
out: null  # runs/hfo-area
kind: null  # ripple, fr, frandr or any; null is frandr if there are such marks, and else all that there are
percentile: 95  # of the channels' mean rates, above which the HFO area lies
duration_s: null  # of an interval that states none
subject_pattern: 'sub-[A-Za-z0-9]+'  # finds the patient in a table's path
resected: null  # a table of subject and resected
outcomes: null  # a table of subject and ilae or seizure_free; null is the inputs' participants.tsv

hydra:
  output_subdir: null
