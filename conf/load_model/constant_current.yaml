name: constant_current
