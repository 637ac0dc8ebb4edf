"""The black-box tests that reviewers run on a model."""
