"""File readers and writers. Readers return plain arrays."""
