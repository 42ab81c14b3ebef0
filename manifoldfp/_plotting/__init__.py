"""Pictures: PyVista scenes and flat Matplotlib charts."""
