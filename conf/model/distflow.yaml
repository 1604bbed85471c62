name: distflow
