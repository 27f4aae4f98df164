"""What the Bundles page shows: the night that readers see, and what has been decided since."""
