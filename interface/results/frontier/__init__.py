"""Present an efficient frontier: its tables, its JSON and sheet, and its figure."""
