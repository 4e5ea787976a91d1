"""From a prediction to the probability of the data: noise and faults."""
