"""The options of the questions, the settings and the scenarios, each declared once."""
