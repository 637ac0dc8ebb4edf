"""What is known of a model without running it: proofs of sums, bounds on terms, and the errors in use."""
