# @package _global_
defaults:
  - /shared/files@_global_
  - /shared/columns@data.columns
  - _self_

data:
  _target_: hwtrain.datamodules.Folder
  classes: null  # the classes of segments: folder names, or several joined by +; null is every folder
  exclude: []  # parts of the paths of files to leave out
  events: null  # one sheet with the events of all recordings; null looks for tables in the folder
  partial: false  # true if the tables of events also name recordings that the folder lacks
  prefer_tables: false  # true ignores the seizures that a signal file marks and its table lacks
  unit: uV  # the unit of files that state none
  channel_names: null  # for MATLAB, NumPy and text files
  variable: null  # the array to read from MATLAB files that hold several
  patients: null  # the subjects to use, such as [chb01]; null is all
  subject_pattern: null  # a regular expression that finds the subject in a file's name
  subject_table: null  # a table with the columns file and subject
