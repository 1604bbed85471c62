_target_: depth.depth
