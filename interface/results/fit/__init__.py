"""Present the survival curves fitted to a trial: as tables, as JSON, as figures, and as source for a model."""
