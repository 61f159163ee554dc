"""What is typical of crystalline silicon, for a module whose own figures are not known."""

# A cell's Voc at 0 K and at STC.
GAP_PER_CELL_V = 1.26
CELL_V = 0.64
IDEALITY = 1.1
# Gsh over Isc / Voc.
LEAKAGE = 0.01
# Worn cells lose more volts, of fewer, when they are hot: their loss grows by this share for each kelvin.
WEAR_PER_K = 0.0095
