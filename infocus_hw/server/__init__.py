"""One process that keeps a board open, for a page in the browser and for programs that speak HTTP."""
