"""What the frames say of their own slow motion, with no model."""
