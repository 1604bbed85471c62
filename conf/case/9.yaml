# The graph of the paper's figures, with loads that we made up.
name: "9"
