# Each chooses where a table could be read in two ways. A heading may be a list of several, or none for no such column.
onset: null  # the heading of the events' onsets
end: null
duration: null
label: null  # of the labels, or of a yes or no in each row
file: null  # of the column that names each event's recording
channels: null  # of an HFO's channels
subject: null  # of the subjects in data.subject_table
time: null  # of the times in a text signal
times: null  # elapsed or clock, or the unit of times that state none: s, ms, us, min, h or samples
wrapped: null  # true reads a text signal as one channel with several samples in a line
