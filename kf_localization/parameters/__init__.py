"""Every parameter, declared once, and the checks and files built on the declarations."""
