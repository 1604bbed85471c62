"""MATPOWER cases, format version 2. A branch's id is its row in `mpc.branch`."""
