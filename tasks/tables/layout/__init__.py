"""Where the table is on the page: its header, totals and remarks."""
