"""To whom it happens: groups of people, pyramids, entrants and migration."""
