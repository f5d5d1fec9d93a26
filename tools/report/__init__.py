"""One document for each result, shown in the terminal or as a page with plots."""
