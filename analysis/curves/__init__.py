"""What a model's survival curves come to."""
