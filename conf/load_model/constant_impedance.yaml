name: constant_impedance
