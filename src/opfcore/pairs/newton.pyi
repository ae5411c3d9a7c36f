from opfcore.arrays import Floats, Indices, Mask
from opfcore.kkt.system import KKTSystem
from opfcore.pairs.bounds import Bounds

class Point:
    values: Floats
    multipliers: Floats
    x: Floats
    rows: Floats
    y: Floats
    s: Floats
    z: Floats
    f: float
    def copy(self) -> Point: ...

class Step:
    solution: Floats
    ds: Floats
    dz: Floats
    target: Floats
    primal_room: float
    dual_room: float
    overshoot: float

class Newton:
    count: int
    residual: Floats
    slack_residual: Floats
    idle_rows: Mask | None
    slots: Indices
    def __init__(self, kkt: KKTSystem, bounds: Bounds) -> None: ...
    def new_point(self) -> Point: ...
    def new_step(self) -> Step: ...
    def leave_out(
        self,
        point: Point,
        rows: Indices,
        lower: Floats,
        upper: Floats,
        spread: Floats,
        shares: tuple[float, float, float],
    ) -> None: ...
    def admit(self, point: Point) -> bool: ...
    def admit_all(self, point: Point) -> None: ...
    def linearise(
        self,
        point: Point,
        gradient: Floats,
        jacobian: Floats,
        residual: Floats | None = None,
        slack_residual: Floats | None = None,
    ) -> tuple[float, float, float, float, float, float]: ...
    def settle_fixed(self, point: Point) -> None: ...
    def diagonal(self, a: Floats, b: Floats, dual_shift: float) -> Floats: ...
    def factor(
        self,
        point: Point,
        hessian: Floats,
        slopes: tuple[Floats, Floats] | None,
        dual_shift: float,
        shift: float,
        weights: Floats | None,
    ) -> tuple[int, int]: ...
    def solve(
        self,
        point: Point,
        step: Step,
        refine: bool = True,
        residual: Floats | None = None,
        slack_residual: Floats | None = None,
    ) -> None: ...
    def solve_barrier(
        self,
        point: Point,
        step: Step,
        mu: float,
        known: Step | None = None,
        weight: float = 0.0,
        refine: bool = True,
    ) -> None: ...
    def solve_centrality(
        self, point: Point, step: Step, known: Step, primal: float, dual: float, low: float, high: float
    ) -> None: ...
    def solve_equalities(self, point: Point, step: Step) -> None: ...
    def gap_after(self, point: Point, step: Step, primal: float, dual: float) -> float: ...
    def move(self, origin: Point, step: Step, primal: float, dual: float, point: Point) -> None: ...
    def imbalance(self, point: Point) -> float: ...
    def recentre(self, point: Point, share: float) -> None: ...
    def loosen(self, point: Point) -> None: ...

def norms(values: Floats) -> tuple[float, float]: ...
def advance(start: Floats, length: float, step: Floats, out: Floats) -> None: ...
