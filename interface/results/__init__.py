"""Presenters: each turns the result of an analysis into JSON, sheets, tables and plots."""
