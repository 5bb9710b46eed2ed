"""Plotly figures as plain dictionaries, shared by the dashboard and the report."""
