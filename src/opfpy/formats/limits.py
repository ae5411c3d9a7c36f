"""What a file may ask for. Each limit is far above any real grid."""

MAX_FILE_BYTES = 4 * 2**30  # about ten million buses
MAX_DATA_DEPTH = 16  # of structs and cell arrays
MAX_CODE_DEPTH = 40  # of brackets, operators and blocks; writing a level of data may take two
MAX_CALL_DEPTH = 8  # of case files that build on each other
MAX_COLUMNS = 1000  # of the bus, gen, branch and dcline matrices


def max_unpacked_bytes(packed_bytes: int) -> int:
    """How far compressed data may grow. Real cases shrink by a factor of 5 to 20."""
    return min(MAX_FILE_BYTES, 2**28 + 100 * packed_bytes)


def max_computed_values(characters: int) -> int:
    """How many values a text of this length may bring about in all, besides those that it spells out."""
    return 50_000_000 + 10 * characters


def max_steps(characters: int) -> int:
    """How many operations and turns of loops a text of this length may take."""
    return 1_000_000 + 2 * characters
