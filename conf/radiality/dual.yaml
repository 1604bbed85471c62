_target_: pipeline.radiality.dual.dual
