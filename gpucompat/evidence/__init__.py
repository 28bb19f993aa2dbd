"""Block explanations, and certificates that a third party can recheck."""
