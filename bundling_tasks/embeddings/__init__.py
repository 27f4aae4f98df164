"""Product vectors: training, affinity, neighbours and their evaluation."""
