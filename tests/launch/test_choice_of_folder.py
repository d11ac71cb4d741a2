from hwtrain.launch import jobs


def test_commands_that_choose_one_folder_together_keep_both_results(hwtrain, results, tmp_path, monkeypatch):
    job = jobs.checked_job

    def overtaken(command, config):
        monkeypatch.setattr(jobs, "checked_job", job)
        hwtrain("cost", "logger=csv", "hardware.adc_bits=4")
        return job(command, config)

    monkeypatch.setattr(jobs, "checked_job", overtaken)
    hwtrain("cost", "logger=csv", "hardware.adc_bits=5")
    assert [results(each)["config"]["hardware"]["adc_bits"] for each in sorted(tmp_path.glob("runs/*"))] == [4, 5]
