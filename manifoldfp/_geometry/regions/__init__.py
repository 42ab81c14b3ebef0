"""Parts of a domain, or of its wall, and where they end."""
