_target_: pipeline.radiality.flow.flow
