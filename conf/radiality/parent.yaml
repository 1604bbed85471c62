_target_: pipeline.radiality.parent.parent
