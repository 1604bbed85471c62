_target_: pipeline.radiality.count.count
