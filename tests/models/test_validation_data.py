"""A detector in a user's own Lightning trainer learns nothing from the data that it validates on."""

from types import MethodType

import pytest
import torch
from lightning import Trainer

from hwtrain.config.compose import compose
from hwtrain.runs.study import Study

SMALL = ["logger=csv", "data.subjects=2", "data.recordings_per_state=1", "data.duration_s=8"]
MODELS = {
    "parallel_cnn": ["model.filters=2"],
    "bayes": ["data.window_s=2"],
    "hfo_snn": ["model.neurons=4", "data.window_samples=128"],
    "ctm_reservoir": [],
    "rram_sensor": [],
}


def iterable(batch):
    return torch.utils.data.DataLoader([batch], batch_size=None)


def state_after_training(study, validation_gain):
    detector, training = study.new_detector(0), study.corpus.epochs(None)
    detector.validation_step = MethodType(lambda self, batch, index: self(batch[0]), detector)
    torch.manual_seed(0)
    for stage in detector.stages:
        detector.stage = stage
        detector.begin_stage(stage, training)
        if stage not in detector.fixed_stages:
            batch = next(iter(detector.batches(training)))
            quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
            trainer = Trainer(accelerator="cpu", max_epochs=2, enable_model_summary=False, **quiet)
            trainer.fit(detector.train(), iterable(batch), iterable((validation_gain * training.windows.sample(),)))
        detector.eval().end_stage(stage, training)
    return detector.state_dict()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Converter ranges were not set")
@pytest.mark.parametrize("model", MODELS)
def test_the_sanity_check_and_validation_leave_no_trace(model):
    study = Study(compose("train", [f"model={model}", *SMALL, *MODELS[model]]))
    calm, loud = (state_after_training(study, gain) for gain in (1, 30))
    tensors = [{key: value for key, value in state.items() if torch.is_tensor(value)} for state in (calm, loud)]
    torch.testing.assert_close(*tensors, rtol=0, atol=0, equal_nan=True)
