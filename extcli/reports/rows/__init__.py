"""What a terminal, a page and a workbook show of single rows."""
