"""Recordings, the windows cut from them, and the text files that users bring."""
