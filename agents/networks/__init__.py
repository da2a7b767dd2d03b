"""The torch networks that the algorithms train."""
