_target_: pipeline.radiality.multiflow.multiflow
