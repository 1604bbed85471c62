name: constant_power
