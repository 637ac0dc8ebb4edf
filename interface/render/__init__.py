"""Turn plain data into terminal tables, files, diagrams and plots. Nothing here knows what a model is."""
