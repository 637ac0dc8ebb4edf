"""What a model gives back: each result can show, save and describe itself."""
