"""Power-flow models: each turns a problem into a mixed-integer program."""
