from opfcore.arrays import Indices

def group(keys: Indices, count: int) -> tuple[Indices, Indices]: ...

class Symbolic:
    n: int
    fill: int
    tasks: int
    def __init__(self, order: Indices, edge_row: Indices, edge_column: Indices) -> None: ...
    def arrays(self) -> list[Indices]: ...
