"""The black-box tests that reviewers run on a model. Start at `audit.run_audit`, which lists them."""
