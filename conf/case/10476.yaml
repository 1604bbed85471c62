# Not shipped: looked up in PIPELINE_CASE_PATH.
name: "10476"
