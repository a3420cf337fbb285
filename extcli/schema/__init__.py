"""Every column and every reason code, declared once."""
