name: zi
# The shares of P and Q that are constant impedance. The rest is constant current.
z_p: 0.5
z_q: 0.5
