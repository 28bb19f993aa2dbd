"""Which codec made a compression: its DCTs, colour constants and chroma subsampling."""
