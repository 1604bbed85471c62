"""What engineers ask beyond the least loss. Each task changes the network or the problem."""
