"""The tables that molecular-dynamics programs write."""
