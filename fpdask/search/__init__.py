"""Best-match search over a database. Knows no mechanics."""
