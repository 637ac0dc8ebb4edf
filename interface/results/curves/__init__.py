"""Present what a model's survival curves come to."""
