"""From counted frames to a diffusion model."""
