"""Great Expectations checkpoints between the stages. A failure stops the night before anything is published."""
