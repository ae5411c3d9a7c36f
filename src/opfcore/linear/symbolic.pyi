from opfcore.arrays import Indices

def group(keys: Indices, count: int) -> tuple[Indices, Indices]: ...

class Symbolic:
    order: memoryview
    column_start: memoryview
    row: memoryview
    source: memoryview
    update_start: memoryview
    updates: memoryview
    task_start: memoryview
    solve_row: memoryview
    spill_start: memoryview
    spill_row: memoryview
    def __init__(self, order: Indices, edge_row: Indices, edge_column: Indices) -> None: ...
