"""Tables, diagrams and plots."""
