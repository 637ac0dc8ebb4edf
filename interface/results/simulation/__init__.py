"""Present a microsimulation."""
