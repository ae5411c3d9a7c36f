from opfcore.arrays import Floats, Indices

class Product:
    def __init__(self, row: Indices, column: Indices) -> None: ...
    def add(self, values: Floats, x: Floats, out: Floats) -> None: ...

class Terms:
    def __init__(
        self,
        row: Indices,
        column: Indices,
        weight: Floats,
        variable: Indices,
        coefficients: Floats,
        gradient: Floats,
        curvature: Floats,
    ) -> None: ...
    def evaluate(self, x: Floats, rows: Floats) -> float: ...

def components(count: int, first: Indices, second: Indices) -> Indices: ...
