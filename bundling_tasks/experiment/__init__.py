"""Testing bundles on shoppers: plans, assignment and the readout."""
