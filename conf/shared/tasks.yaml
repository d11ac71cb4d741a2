# The class behind each value of data.task. Like a model's _target_, it plugs in from here, so no lower layer imports it.
detection: hwtrain.tasks.detection.Detection
hfo: hwtrain.tasks.hfo.kind.Hfos
prediction: hwtrain.tasks.prediction.Prediction
segments: hwtrain.tasks.segments.Segments
