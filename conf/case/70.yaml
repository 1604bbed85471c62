# Another variant than the paper's: more load, and three ties fewer.
name: "70"
