"""PDF: its pictures, what its pages draw over them, and its earlier revisions."""
