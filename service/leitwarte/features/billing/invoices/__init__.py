"""A bill for reactive energy as JSON, as tables, as a workbook and as a page."""
