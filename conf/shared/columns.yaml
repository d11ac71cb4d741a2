# These settings say how to read a table that is ambiguous. Give a heading, a list of headings, or none for no such column.
onset: null  # the heading of the events' onsets
end: null
duration: null
label: null  # the column of labels, or a yes/no column that says which rows are events
file: null  # the column that names each event's recording
channels: null  # the column that names an HFO's channels
subject: null  # the column of subjects in data.subject_table
time: null  # the column of times in a text signal
times: null  # elapsed, clock or origin, or the unit of times that state none: s, ms, us, min, h or samples
wrapped: null  # true reads a text signal as one channel with several samples in a line
