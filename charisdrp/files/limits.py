"""Sizes past which input is refused at once. All lie well above real use."""

MAX_DOWNLOAD_BYTES = 256 * 1024 * 1024
MAX_READS = 10_000
MAX_IMAGE_SIDE_PX = 8192
MAX_RESOLUTION = 1000
MAX_SLICES = 128
MAX_RECIPE_BYTES = 256 * 1024
MAX_RECIPE_DEPTH = 20
MAX_RECIPE_NODES = 20_000  # counted with aliases expanded
MAX_HEADER_BYTES = 1024 * 1024
