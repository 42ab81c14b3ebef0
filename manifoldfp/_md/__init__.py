"""From simulation output to a diffusion model of reduced coordinates."""
