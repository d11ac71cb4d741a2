defaults:
  - shared/columns@data.columns
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

name: hfo-area
inputs: ???  # tables of marks or detections, or folders and archives of them; each table is one interval
out: null  # null is runs/hfo-area
kind: null  # ripple, fr, frandr or any; null is frandr if there are such marks, and otherwise all marks
percentile: 95  # the HFO area is the channels whose mean rate is above this percentile
duration_s: null  # the length of an interval whose table does not state it
subject_pattern: 'sub-[A-Za-z0-9]+'  # a regular expression that finds the patient's name in a table's path
resected: null  # a table with the columns subject and resected
outcomes: null  # a table with the columns subject, and ilae or seizure_free; null is the inputs' participants.tsv

hydra:
  output_subdir: null
