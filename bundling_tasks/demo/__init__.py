"""Two sample shops: a real one, and a simulated one with planted truth."""
